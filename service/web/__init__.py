"""The web application of `serve`: pages, the JSON API, and endpoints for monitoring."""
