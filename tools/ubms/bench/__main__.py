"""`python -m ubms.bench [SUBJECT ...]`: prints the figures, and merges them into build/bench.json."""

import argparse
import importlib
import json
import pkgutil
from pathlib import Path

from ubms.errors import BadInput, JobFailed
from ubms.files import make_folder, write_atomically

_REPORT = Path("build/bench.json")


def main() -> int:
    known = [each.name for each in pkgutil.iter_modules([str(Path(__file__).parent)]) if each.name[0] != "_"]
    parser = argparse.ArgumentParser(prog="python -m ubms.bench")
    parser.add_argument("subjects", nargs="*", metavar="SUBJECT", help=f"of {', '.join(known)}; default all")
    chosen = parser.parse_args().subjects
    if unknown := set(chosen) - set(known):
        parser.error(f"unknown subject {min(unknown)}; known: {', '.join(known)}")
    figures = json.loads(_REPORT.read_text()) if chosen and _REPORT.exists() else {}
    make_folder(_REPORT.parent)
    status = 0
    for subject in chosen or known:
        print(subject, flush=True)
        try:
            measured = importlib.import_module(f"ubms.bench.{subject}").measure()
        except (BadInput, JobFailed) as error:  # the other subjects may not need what this one lacks
            print(f"  not measured: {error}")
            status = 1
            continue
        for key, value in measured.items():
            print(f"  {key:<48} {value}")
        figures.update(measured)
        write_atomically(_REPORT, (json.dumps(figures, indent=2, sort_keys=True) + "\n").encode())
    return status


if __name__ == "__main__":
    raise SystemExit(main())
