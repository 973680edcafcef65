"""Getting one cycle from its providers into the database. `cycle.Runner` is the place to start."""
