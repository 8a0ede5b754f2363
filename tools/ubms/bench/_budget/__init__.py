"""The parts of the budget benchmark."""
