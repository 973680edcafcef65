"""Loading history: many files or stations, resumably, on one core or a cluster."""
