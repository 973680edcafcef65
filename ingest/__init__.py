'''Read soundings from files, pandas DataFrames and xarray Datasets.

`read` recognises the format from the content, converts the units and applies quality control. It returns a batch of
soundings for `sondecast.models.analyze`, or raises `ReadError` if nothing can be read.
`read_grid` reads a whole model grid for `sondecast.models.analyze_grid`, and `read_weather` reads surface measurements.

Examples
--------
>>> from sondecast.ingest import read
>>> from sondecast.models import analyze
>>> table = b"""height_m,temperature_k,u_m_s,v_m_s
... 0,288,2,0
... 1000,282,12,0
... """
>>> analyze(read(table)).layers["shear_per_s"].round(3).tolist()
[0.01]
'''

from sondecast.ingest.errors import ReadError
from sondecast.ingest.grid_reading import read_grid
from sondecast.ingest.reading import read
from sondecast.ingest.weather import read_weather

__all__ = ["ReadError", "read", "read_grid", "read_weather"]
