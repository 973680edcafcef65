"""The migrations, one file each. They import nothing from sondecast, so that a released one never changes."""
