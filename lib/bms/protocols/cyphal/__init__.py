"""Cyphal/CAN. Only what publishing needs is imported with the node."""
