"""The parts of the rp2040 benchmark."""
