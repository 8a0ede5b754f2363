"""The terminal and its commands."""
