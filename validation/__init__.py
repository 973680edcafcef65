"""Scores against published tables and measurements: `make validate`."""
