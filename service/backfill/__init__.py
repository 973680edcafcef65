"""Load history from many files or stations, on one core or a cluster. An interrupted load can be resumed."""
