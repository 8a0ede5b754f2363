"""One module a board: it makes the buses and pins, and says what is fitted."""
