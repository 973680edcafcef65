"""Which levels of a whole flight are its profile: by the order of a log, or by a clock."""
