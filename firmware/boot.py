"""Runs at every reset, before USB starts: it must never wait."""

import sys

if sys.platform == "pyboard":
    # No USB drive: the PC and the firmware would write the same FAT volume, each blind to the other.
    __import__("pyb").usb_mode("VCP")
