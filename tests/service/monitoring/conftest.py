from support.migrations import replayed_migrations  # noqa: F401
