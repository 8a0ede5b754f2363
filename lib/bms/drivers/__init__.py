"""One chip or circuit each, given its bus and pins."""
