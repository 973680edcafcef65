"""What several test modules need: made-up soundings, the replay server, the command line."""
