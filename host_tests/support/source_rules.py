"""The rules that `make lint` holds the source to, beside those of import-linter. It prints each offence."""

import ast
import re
import sys

import ubms  # noqa: F401 - gives board code MicroPython's modules

# isort: split
import callers
import ownership
from bms.base.old_names import MOVED
from places import ROOT
from ubms.deploy.new_names import old_names_in

# The table itself, and tests that stand for a user's files or make up modules of their own.
_MAY_SPELL_OLD_NAMES = re.compile(
    r".*((old|new)_names|interfaces|test_(linker|flash|docs))\.py|.*/released/.*"
)
_OLD_NAME = re.compile(rf"(?<![\w.])({'|'.join(map(re.escape, MOVED))})\b")


def old_module_names(files):
    """In an import, and also in a comment or a string, which may be code for MicroPython."""
    offences = []
    for file, text in files.items():
        if not _MAY_SPELL_OLD_NAMES.fullmatch(file):
            imports = [node for node in ownership.nodes_of(text) if isinstance(node, ast.ImportFrom)]
            names = {*_OLD_NAME.findall(text), *(name for node in imports for name in old_names_in(node))}
            offences += [f"{file} uses {name}, which is now {MOVED[name]}" for name in sorted(names)]
    return offences


RULES = (
    ownership.foreign_writes,
    ownership.foreign_calls,
    ownership.foreign_switching,
    callers.foreign_callers,
    callers.foreign_takers,
    callers.shared_parameters,
    ownership.released_names,
    ownership.circles,
    ownership.reaches_into_tests,
    old_module_names,
)


def main(files):
    tests = {path.relative_to(ROOT).as_posix(): path.read_text() for path in ROOT.glob("host_tests/**/*.py")}
    offences = [offence for rule in RULES for offence in rule(files)] + old_module_names(tests)
    print(*offences, f"Offences against the rules of the source: {len(offences)}", sep="\n")
    return int(bool(offences))


if __name__ == "__main__":
    sys.exit(main(ownership.sources()))
