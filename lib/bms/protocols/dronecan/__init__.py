"""DroneCAN. Only what the default messages need is imported with the node."""
