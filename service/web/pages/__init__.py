"""The web pages, rendered on the server. They run no script and load nothing from another host."""
