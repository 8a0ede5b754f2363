"""The parameter table, and the rules of settings."""
