"""Figures. Matplotlib comes with the `plot` extra, and loads only when one is drawn."""
