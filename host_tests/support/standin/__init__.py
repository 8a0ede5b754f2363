"""Strict stand-ins for the ports of MicroPython. They run on MicroPython itself."""
