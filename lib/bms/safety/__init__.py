"""All that can change the power, and what it asks."""
