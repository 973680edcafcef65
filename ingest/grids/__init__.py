"""Columns drawn from a model's pressure-level grids: what the GRIB and netCDF readers share."""
