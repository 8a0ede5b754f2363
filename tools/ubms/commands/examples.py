"""`ubms examples`: copies out the example settings and the DBC files, which an installed ubms carries."""

import argparse
from pathlib import Path

import ubms
from ubms.base import files
from ubms.base.errors import BadInput

_FOLDERS = ("examples", "dbc")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "where to make the folders examples and dbc (default: here)"
    parser.add_argument("--out", type=Path, default=Path(), metavar="DIR", help=about)


def run(args: argparse.Namespace) -> int:
    package = Path(ubms.__file__).parent
    home = package if (package / _FOLDERS[0]).is_dir() else package.parents[1]  # a wheel, or a clone
    copies = {
        args.out / folder / path.name: path.read_bytes()
        for folder in _FOLDERS
        for path in sorted((home / folder).iterdir())
        if path.is_file()
    }
    for target, data in copies.items():
        if target.exists() and not (target.is_file() and target.read_bytes() == data):
            raise BadInput(f"{target}: exists already and differs; name another folder with --out")
    for target, data in copies.items():
        files.make_folder(target.parent)
        files.write_atomically(target, data)
        print(f"wrote {target}")
    return 0
