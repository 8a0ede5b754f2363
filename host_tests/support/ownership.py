"""Reads the source's syntax trees for who writes what in the store, and who imports.

Every check takes {path: text} and returns a line for each offence. The store is known by its name, `store`
or `_store`, and a block by its path from the store or by a variable that was given that path.
"""

import ast
import functools
import graphlib
import re

from places import ROOT

STORE = "lib/bms/shared/store.py"
BLOCKS = "lib/bms/shared/blocks.py"
OUTPUT = "lib/bms/safety/output.py"
EXEMPT = (
    STORE,
    "lib/bms/shared/flat_names.py",  # it writes for programs of version 0.1.0, and ubms never loads it
    "boards/sim/provision.py",  # it has a store of its own, on which no task runs
)
_MEAS = "firmware/tasks/meas.py"
_LOADERS = {"firmware/restore.py", "lib/bms/safety/backup_words.py", "lib/bms/records/learned.py"}
# The store's fields that are in no block: who may assign them or their parts, besides Store itself.
OTHER_FIELDS = {
    "sample": {_MEAS},
    "protection": {_MEAS},
    "mean": {_MEAS},
    "output": {OUTPUT},
    "can": {"firmware/tasks/uavcan.py"},
    "crash": {"firmware/task_restarter.py"},
    "messages": {"firmware/tasks/console.py"},  # it empties the queue that Store.say fills
    "unsaved_entries": {"firmware/tasks/saver.py"},  # likewise, for Store.record
    # The readings, the counts of charges and of armed time, and the learned values at the start.
    "values": {
        "lib/bms/gauge/runner.py",
        "lib/bms/gauge/measured_parameters.py",
        "lib/bms/control/charging.py",
        "lib/bms/protocols/dronecan/battery_tag.py",
        "lib/bms/records/learned.py",
    },
}
_CHANGING = {"append", "extend", "insert", "pop", "remove", "clear", "update", "sort", "reverse"}


@functools.cache
def sources():
    folders = ("firmware", "lib", "boards", "tools")
    paths = sorted(path for folder in folders for path in (ROOT / folder).rglob("*.py"))
    return {path.relative_to(ROOT).as_posix(): path.read_text() for path in paths}


@functools.cache
def _tree(text):
    return ast.parse(text)


@functools.cache
def nodes_of(text):
    return list(ast.walk(_tree(text)))


def _classes(text):
    return {node.name: node for node in _tree(text).body if isinstance(node, ast.ClassDef)}


def _pairs(target, value):
    if isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):
        for pair in zip(target.elts, value.elts, strict=False):
            yield from _pairs(*pair)
    else:
        yield target, value


def assignments(nodes):
    for node in nodes:
        if isinstance(node, ast.Assign):
            for target in node.targets:
                yield from _pairs(target, node.value)
        elif isinstance(node, ast.AnnAssign | ast.NamedExpr) and node.value:
            yield node.target, node.value


def _path(node, aliases):
    """The names from the store to this expression, or None if it does not start at the store."""
    if isinstance(node, ast.Subscript):
        return _path(node.value, aliases) or None
    if not isinstance(node, ast.Name | ast.Attribute):
        return None
    if getattr(node, "id", getattr(node, "attr", "")) in ("store", "_store"):
        return ()
    if _spelling(node) in aliases:
        return aliases[_spelling(node)]
    above = _path(node.value, aliases) if isinstance(node, ast.Attribute) else None
    return None if above is None else (*above, node.attr)


def _spelling(node):
    if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
        return f"{node.value.id}.{node.attr}"
    return getattr(node, "id", None)


def _aliases(nodes, known):
    aliases = dict(known)
    for target, value in assignments(nodes):
        path = None if isinstance(value, ast.Subscript) else _path(value, aliases)
        if path is not None and _spelling(target) and _path(getattr(target, "value", None), aliases) is None:
            aliases[_spelling(target)] = path
    return aliases


@functools.cache
def _uses(text):
    """(line, what is done, path from the store), where what is done is "read", "write" or "call"."""
    if "store" not in text:
        return set()
    shared = {name: path for name, path in _aliases(nodes_of(text), {}).items() if name.startswith("self.")}
    functions = [node for node in nodes_of(text) if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)]
    top = [node for node in _tree(text).body if node not in functions and not isinstance(node, ast.ClassDef)]
    found = set()
    for scope in [*functions, ast.Module(top, [])]:
        nodes = list(ast.walk(scope))
        aliases = _aliases(nodes, shared)
        for node in nodes:
            kind, path = "read", None
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "setattr":
                above = _path(node.args[0], aliases)
                kind, path = "write", above is not None and (*above, getattr(node.args[1], "value", "?"))
            elif isinstance(node, ast.Call) and (path := _path(node.func, aliases)):
                kind, path = (
                    ("write", path[:-1]) if path[-1] in _CHANGING and path[0] != "faults" else ("call", path)
                )
            elif isinstance(node, ast.Subscript) and not isinstance(node.ctx, ast.Load):
                kind, path = "write", _path(node, aliases)
            elif isinstance(node, ast.Attribute) and (above := _path(node.value, aliases)) is not None:
                kind, path = "read" if isinstance(node.ctx, ast.Load) else "write", (*above, node.attr)
            if path:
                found.add((node.lineno, kind, path))
    return found


def _all_uses(files, wanted):
    for file, text in files.items():
        if file not in EXEMPT:
            yield from ((file, line, path) for line, kind, path in _uses(text) if kind in wanted)


def _own_writes(node):
    for each in ast.walk(node):
        stored = isinstance(each, ast.Attribute) and isinstance(each.ctx, ast.Store)
        if stored and getattr(each.value, "id", "") == "self":
            yield each.attr


def blocks(files):
    """For each block, by its name in the store: its class, and the file that its docstring names."""
    classes, found = _classes(files[BLOCKS]), {}
    for target, value in assignments(nodes_of(files[STORE])):
        if isinstance(value, ast.Call) and (block := classes.get(getattr(value.func, "attr", ""))):
            found[target.attr] = block, re.match(r"Written by (\S+\.py)", ast.get_docstring(block))[1]
    return found


def foreign_writes(files):
    owners = OTHER_FIELDS | {name: {file} for name, (_, file) in blocks(files).items()}
    known = blocks(files).keys() | {"output"}
    offences = []
    for file, line, path in _all_uses(files, {"write"}):
        allowed = owners.get(path[0], ())
        if len(path) == 1 and path[0] in known:  # the block itself. The board's Output outlives the store
            allowed = {"firmware/restore.py"} if path[0] == "output" else ()
        if file not in allowed:
            offences.append(f"{file}:{line} writes store.{'.'.join(path)}")
    for line, kind, path in _uses(files[STORE].replace("self.", "store.")):
        if kind == "write" and len(path) > 1 and path[0] in known:
            offences.append(f"{STORE}:{line} writes store.{'.'.join(path)}")
    for block, _ in blocks(files).values():
        for method in block.body:
            name = getattr(method, "name", "")
            if any(_own_writes(method)) and not name.startswith(("__init__", "restore", "take_")):
                offences.append(f"{BLOCKS}:{method.lineno} {name} writes a field")
    return offences


def foreign_calls(files):
    """`restore` is for the loaders at the start, and each `take_` is for one file."""
    names, takers, offences = blocks(files).keys() | {"output"}, {}, []
    for file, line, path in _all_uses(files, {"read"}):
        if len(path) == 2 and path[0] in names:
            if path[1].startswith("restore") and file not in _LOADERS:
                offences.append(f"{file}:{line} calls store.{'.'.join(path)}")
            elif path[1].startswith("take_") and path[0] != "output":
                takers.setdefault(path[1], set()).add(file)
    return offences + [f"{name} is called by {sorted(by)}" for name, by in takers.items() if len(by) > 1]


def _attributes(files, folders=""):
    for file, text in files.items():
        if file.startswith(folders):
            yield from ((file, node) for node in nodes_of(text) if isinstance(node, ast.Attribute))


def foreign_switching(files):
    """Any `set` of something with "switch" in its name, and any write of `in_flight` or to an output."""
    offences = []
    for file, node in _attributes(files):
        if node.attr == "set" and "switch" in ast.unparse(node.value).lower():
            if file not in (OUTPUT, "lib/bms/safety/guard.py"):
                offences.append(f"{file}:{node.lineno} sets the switch")
        elif isinstance(node.ctx, ast.Store) and file != OUTPUT and not file.startswith("tools/"):
            owner = ast.unparse(node.value)
            if (
                node.attr == "in_flight"
                or owner.endswith("output")
                or (node.attr == "on" and "output" in owner)
            ):
                offences.append(f"{file}:{node.lineno} writes {node.attr}")
    return offences


def flat_names(files):
    return [node.target.id for node in _classes(files[STORE])["_ReleasedNames"].body[1:]]


def released_names(files):
    flat = set(flat_names(files))
    uses = _all_uses(files, {"read", "write"})
    offences = [f"{file}:{line} uses store.{path[0]}" for file, line, path in uses if path[0] in flat]
    for file, text in files.items():
        for node in nodes_of(text) if "is_chain" in text and file != "firmware/parts.py" else ():
            if "is_chain" in (getattr(node, "attr", ""), getattr(node, "value", "")):
                offences.append(f"{file}:{node.lineno} uses is_chain")
    return offences


def _module(file):
    return re.sub(r"^(lib|tools)/|(/__init__)?\.py$", "", file).replace("/", ".")


@functools.cache
def _imported(file, text):
    """Also inside functions, but not for the type checker alone."""
    nodes, found = [_tree(text)], []
    for node in nodes:
        checking = isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"
        nodes += (
            node.orelse
            if checking
            else [n for n in ast.iter_child_nodes(node) if not isinstance(n, ast.expr)]
        )
        if isinstance(node, ast.Import):
            found += [(alias.name, alias.name) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            above = _module(file.rsplit("/", node.level)[0]) if node.level else ""
            module = ".".join(filter(None, (above, node.module)))
            found += [(f"{module}.{alias.name}", module) for alias in node.names]
    return found


def circles(files):
    modules = {_module(file): file for file in files}
    graph = {
        name: {whole if whole in modules else module for whole, module in _imported(file, files[file])}
        for name, file in modules.items()
    }
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return [" < ".join(error.args[1])]
    return []


def reaches_into_tests(files):
    """By an import of a helper, or by a path in a string that is not a docstring."""
    helpers = {path.stem for path in (ROOT / "host_tests/support").iterdir()} | {"host_tests"}
    offences = []
    for file, text in files.items():
        if file.startswith("tools/"):
            tops = {module.partition(".")[0] for _, module in _imported(file, text)}
            offences += [f"{file} imports {name}" for name in tops & helpers]
            nodes = nodes_of(text) if "host_tests" in text else ()
            prose = [node.value for node in nodes if isinstance(node, ast.Expr)]
            for node in nodes:
                if isinstance(node, ast.Constant) and "host_tests" in str(node.value) and node not in prose:
                    offences.append(f"{file}:{node.lineno} names host_tests")
    return offences
