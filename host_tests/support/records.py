"""A stored record of format 1, made without the firmware's code."""

from binascii import crc32


def record(text):
    return b"1 %08x " % crc32(text.encode()) + text.encode()
