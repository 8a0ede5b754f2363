"""Builds for the tests. Linking takes seconds and is the same for every architecture, so it is done once."""

import dataclasses
import functools
import json
from unittest import mock

from ubms.deploy import image

_build, _link = image.build, image.link
_linked = {}
# The attributes that the trace of a stand-in board reads.
_WATCHED = "store machine state charging faults latched output in_flight limits values"


def _link_once(board, modules):
    if board.is_users_own:  # a test may change its own files
        return _link(board, modules)
    key = board.name, *modules
    if key not in _linked:
        _linked[key] = _link(board, modules)
    return _linked[key]


def build(board, *arguments, **options):
    """As image.build. The manifest also tells a stand-in board what the linker has called what it watches."""
    watched = {}

    def link(*arguments):
        linked = _link_once(*arguments)
        attributes = {name: linked.attributes.get(name, name) for name in _WATCHED.split()}
        watched["watched"] = [*linked.symbols["firmware.app:App"], attributes]
        return linked

    with mock.patch.object(image, "link", link):
        made = _build(board, *arguments, **options)
    manifest = json.dumps(json.loads(made.files[image.MANIFEST]) | watched, separators=(",", ":"))
    return dataclasses.replace(made, files=made.files | {image.MANIFEST: manifest.encode()})


def for_this_pc(board, demo=False, no_link=False, line_numbers=True):
    """MicroPython's unix port cannot run the board's machine code, so viper is compiled for x86-64."""
    made = build(dataclasses.replace(board, arch="x64"), demo, no_link)
    return made if line_numbers else image.for_first_pico(made)


_built = functools.cache(for_this_pc)


def built(board, demo=False, no_link=False, line_numbers=True):
    return _built(board, demo, no_link, line_numbers)
