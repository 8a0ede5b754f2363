"""Reads the source for who calls the methods that change the switch, the output and the store's shared parts.

Every check takes {path: text} and returns a line for each offence, as those of ownership.py do.
"""

import ast
import functools

from bms.config import parameters
from ownership import EXEMPT, OUTPUT, STORE, assignments, nodes_of

_MEAS, _MAIN_LOOP = "firmware/tasks/meas.py", "firmware/tasks/main_loop.py"
_SUPERVISOR, _RESTORE = "firmware/supervisor.py", "firmware/restore.py"
_STATES, _COMMANDS, _RETAINED = (
    "lib/bms/control/states.py",
    "lib/bms/control/commands.py",
    "lib/bms/safety/backup_words.py",
)
_GAUGING, _LEARNED, _DATA = (
    "lib/bms/gauge/runner.py",
    "lib/bms/records/learned.py",
    "lib/bms/console/data.py",
)
_RECOVERY, _BQ = "lib/bms/control/fault_recovery.py", "lib/bms/drivers/bq769x2.py"
_ANYONE = None

# By the last name before the dot, and the method. One that is not listed may be called by nobody.
CALLERS = {
    "switch": {
        "set": {OUTPUT, "lib/bms/safety/guard.py"},
        **dict.fromkeys(("allow", "step"), {OUTPUT}),
        "tripped": {OUTPUT, _MAIN_LOOP},
        # The BQ769x2 is front end and switch in one. None of these allows what the output has not.
        **dict.fromkeys(("rest", "hold", "release", "adopt", "is_off"), {_BQ}),
    },
    "output": {
        "follow": {_MAIN_LOOP},
        "judge_flight": {_MAIN_LOOP, _STATES},
        "follow_current": {"firmware/last_resort.py"},
        **dict.fromkeys(("interrupt_charge", "cut_peak"), {_MEAS}),
        "take_cut": {_MEAS, _MAIN_LOOP, _RESTORE},
        "off": {"firmware/task_restarter.py", _SUPERVISOR},
        "restore": {_RETAINED, _SUPERVISOR},
        "tripped": {STORE},
        **dict.fromkeys(("grants", "has_taken_off"), _ANYONE),
    },
    "store.faults": {
        "add": {_RETAINED},
        "clear": {_RECOVERY, "lib/bms/control/charging.py", _COMMANDS, _RESTORE},
        "lines": _ANYONE,
    },
    "store.mean": {"add": {_MEAS}},
    "store.protection": {"check": {_MEAS}},
    "store.sample": {},
    "store.uptime": {},
}
# Who may take each request out of the mailbox: the task that serves it, and those that take their own back.
TAKERS = {
    "event": {_MAIN_LOOP},  # whichever command waits
    "RESET": {_COMMANDS},
    "END_ROUND": {_STATES},
    **dict.fromkeys(("STOP", "FEED_WATCHDOG"), {_MAIN_LOOP}),
    "TRUST_CAN": {"lib/bms/control/foxbms_requests.py"},
    "TEST_SHUNT": {_MEAS, _RECOVERY},
    "SAVE": {"firmware/tasks/saver.py", _COMMANDS},
    "SAVE_AT_REST": {_COMMANDS},
    "READ_CELLS": {"lib/bms/gauge/estimates.py", _STATES},
    "CHARGED": {_GAUGING, "lib/bms/control/charging.py"},
    "TAKE_CHARGE": {_GAUGING, _DATA},
    "TAKE_CAPACITY": {_GAUGING, _LEARNED, _DATA},
}


def _on_the_board(files):
    for file, text in files.items():
        if not file.startswith("tools/") and (file == STORE or file not in EXEMPT):
            yield file, text


def _nodes(files):
    return ((file, node) for file, text in _on_the_board(files) for node in nodes_of(text))


def _names(node):
    return [name.lstrip("_") for name in ast.unparse(node).split(".")]


def _method_calls(files):
    """(file, call, the names before the last dot, method)."""
    for file, node in _nodes(files):
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            yield file, node, _names(node.func.value), node.func.attr


def _part(names, aliases):
    """Its key in CALLERS, or None."""
    keys = (aliases.get(names[-1], names[-1]), ".".join(names[-2:]))
    return next((key for key in keys if key in CALLERS), None)


@functools.cache
def _method_uses(text):
    """(line, part, method) for each call, and for each listed method that is kept to be called later."""
    nodes, aliases = nodes_of(text), {}
    for target, value in assignments(nodes):
        if isinstance(value, ast.Name | ast.Attribute) and (part := _part(_names(value), aliases)):
            aliases[_names(target)[-1]] = part
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    return [
        (node.lineno, part, node.attr)
        for node in nodes
        if isinstance(node, ast.Attribute)
        and (part := _part(_names(node.value), aliases))
        and (node in called or node.attr in CALLERS[part])
    ]


def foreign_callers(files):
    offences = []
    for file, text in _on_the_board(files):
        for line, part, method in _method_uses(text):
            allowed = CALLERS[part].get(method, ())
            if allowed is not _ANYONE and file not in allowed:
                offences.append(f"{file}:{line} calls {part}.{method}")
    for file, call, _, method in _method_calls(files):
        if method == "add_to" and _names(call.args[0])[-1] == "uptime" and file not in (_MEAS, _MAIN_LOOP):
            offences.append(f"{file}:{call.lineno} advances the uptime")
    return offences


def foreign_takers(files):
    offences = []
    for file, call, names, method in _method_calls(files):
        if names[-1] in ("mailbox", "box") and method in ("take", "put"):
            request = _names(call.args[0])[-1]
            if file not in TAKERS.get(request, ()):
                offences.append(f"{file}:{call.lineno} takes {request}")
    return offences


def shared_parameters(files):
    """A parameter that is written in place has one writer besides the loader, and is not a setting."""
    writers, settings = {}, parameters.defaults(parameters.SAVED)
    for file, node in _nodes(files):
        written = isinstance(node, ast.Subscript) and not isinstance(node.ctx, ast.Load)
        if written and _names(node.value)[-1] == "values" and file != _LEARNED:
            writers.setdefault(getattr(node.slice, "value", None), set()).add(file)
    return [
        f"{name} is written by {sorted(by)}"
        for name, by in writers.items()
        if name in settings or (name in parameters.NAMES and len(by) > 1)
    ]
