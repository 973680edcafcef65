"""Figures. Matplotlib and MetPy take seconds to load, so they are imported only when a figure is drawn."""
