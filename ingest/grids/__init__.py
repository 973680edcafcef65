"""Take soundings from a model's pressure-level grids, in GRIB or netCDF."""
