"""The pipeline, its schedule, its products and the command line."""
