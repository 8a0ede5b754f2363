"""The state machines, and what a user may ask."""
