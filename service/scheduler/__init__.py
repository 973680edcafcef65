"""Decide what runs when. `jobs.py` has the jobs of `serve`, and `once.py` does the work of `run`."""
