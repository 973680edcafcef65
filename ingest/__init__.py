"""Soundings from files and providers."""
