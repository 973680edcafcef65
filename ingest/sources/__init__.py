"""Download soundings from their providers. Start at `base.py`; `registry.py` lists the sources."""
