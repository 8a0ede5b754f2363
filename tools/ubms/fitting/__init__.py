"""Makes the gauge's built-in curves and constants from laboratory recordings: `make fit`."""
