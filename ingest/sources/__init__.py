"""Providers of soundings: a request goes in and bytes come out. Importing this loads no HTTP library."""
