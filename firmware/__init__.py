"""What a board starts: the wiring of the parts, and their tasks."""
