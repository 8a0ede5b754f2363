"""Console commands that are loaded on first use, one a module."""
