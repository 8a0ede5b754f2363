"""`python -m ubms.bench [--image FILE.uf2] [SUBJECT ...]`: prints figures, and merges them into a file."""

import argparse
import importlib
import json
import pkgutil
from pathlib import Path

from ubms.base.errors import BadInput, JobFailed
from ubms.base.files import make_folder, write_atomically

_REPORT = Path("build/bench.json")
_ALIASES = {"budget": "rp2040"}


def main() -> int:
    known = [each.name for each in pkgutil.iter_modules([str(Path(__file__).parent)]) if each.name[0] != "_"]
    known = [name for name in known if name not in _ALIASES]
    parser = argparse.ArgumentParser(prog="python -m ubms.bench")
    parser.add_argument("subjects", nargs="*", metavar="SUBJECT", help=f"of {', '.join(known)}; default all")
    parser.add_argument("--image", type=Path, metavar="FILE.uf2", help="MicroPython for RPI_PICO, for rp2040")
    given = parser.parse_args()
    chosen = list(dict.fromkeys(_ALIASES.get(name, name) for name in given.subjects))
    image = given.image and given.image.expanduser()
    if unknown := set(chosen) - set(known):
        parser.error(f"unknown subject {min(unknown)}; known: {', '.join(known)}")
    figures = json.loads(_REPORT.read_text()) if chosen and _REPORT.exists() else {}
    make_folder(_REPORT.parent)
    status = 0
    for subject in chosen or known:
        print(subject, flush=True)
        measure = importlib.import_module(f"ubms.bench.{subject}").measure
        try:
            measured = measure(image) if subject == "rp2040" else measure()
        except (BadInput, JobFailed) as error:  # the other subjects may not need what this one lacks
            print(f"  not measured: {error}")
            if chosen or image or subject != "rp2040":  # a plain `make bench` needs no image
                status = 1
            continue
        for key, value in measured.items():
            print(f"  {key:<48} {value}")
        figures.update(measured)
        write_atomically(_REPORT, (json.dumps(figures, indent=2, sort_keys=True) + "\n").encode())
    return status


if __name__ == "__main__":
    raise SystemExit(main())
