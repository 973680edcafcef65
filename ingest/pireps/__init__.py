"""Pilot reports: from files to turbulence observations, each at one place, time and level."""
