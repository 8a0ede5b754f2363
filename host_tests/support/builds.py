"""Builds for the tests. Linking takes seconds and is the same for every architecture, so it is done once."""

import dataclasses
import functools
from unittest import mock

from ubms.deploy import image

_build, _link = image.build, image.link
_linked = {}


def _link_once(board, modules):
    if board.is_users_own:  # a test may change its own files
        return _link(board, modules)
    key = board.name, *modules
    if key not in _linked:
        _linked[key] = _link(board, modules)
    return _linked[key]


def build(board, demo=False):
    with mock.patch.object(image, "link", _link_once):
        return _build(board, demo)


def for_this_pc(board, demo=False):
    """MicroPython's unix port cannot run the board's machine code, so viper is compiled for x86-64."""
    return build(dataclasses.replace(board, arch="x64"), demo)


built = functools.cache(for_this_pc)
