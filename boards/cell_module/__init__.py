"""What runs on each module of a cell chain."""
