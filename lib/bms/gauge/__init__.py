"""State of charge and capacity."""
