"""Builds for the stand-in boards, each made once."""

import dataclasses
import functools

from ubms.deploy import image

_build = image.build


def for_this_pc(board, demo=False):
    """MicroPython's unix port cannot run the board's machine code, so viper is compiled for x86-64."""
    return _build(dataclasses.replace(board, arch="x64"), demo)


built = functools.cache(for_this_pc)
