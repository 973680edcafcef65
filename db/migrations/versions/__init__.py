"""One file per revision. A released one never changes, and imports nothing of sondecast."""
