"""From soundings as delivered to rows in the database. `storing.Pipeline` is the place to start."""
