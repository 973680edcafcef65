"""Turbulence on whole model grids: xarray in, xarray out, with no files."""
