"""What forecasters read."""
