"""How long a test waits on the wall clock for something that must come."""

# A wait ends with its event, so only a test that fails anyway waits this long. A starved machine needs it.
PATIENCE_S = 600
