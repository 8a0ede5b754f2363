"""The folders of --out and --state. Both are written as the run goes, so an interrupted one loses nothing."""

import csv
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TextIO

from boards.sim.catalog import columns
from ubms.base.errors import BadInput
from ubms.base.files import MEGABYTE, make_folder, write_atomically
from ubms.logs import limits
from ubms.sim import panel
from ubms.sim.runtimes import Job, Listener, Record

_DISK_MB = 3  # a Pico 2's file system


@contextmanager
def out_folder(folder: Path, job: Job) -> Iterator[Listener]:
    make_folder(folder)
    display = panel.BLANK

    def create(name: str) -> TextIO:
        buffering = 1 if job["sync_ms"] else -1  # in real time, someone may be following the file
        try:
            return stack.enter_context((folder / name).open("w", buffering, encoding="utf-8", newline=""))
        except OSError as error:
            raise BadInput(f"{folder / name}: {error.strerror}") from None

    def hear(record: Record) -> None:
        nonlocal display
        match record:
            case ["row", row]:
                trace.writerow(row | {"time_s": f"{row['time_s']:.3f}"})
            case ["settings", seconds, values]:
                print(f"{seconds:.3f}", *limits.in_force(values).values(), sep=",", file=limits_file)
            case ["console" | "spi" | "smbus" as kind, seconds, *fields]:
                print(f"{seconds:.3f}", *fields, file=logs[kind])
            case ["can", seconds, frame]:
                print(f"({seconds:017.6f}) can0 {frame}", file=logs["can"])
            case ["nfc", data]:
                write_atomically(folder / "nfc.bin", bytes.fromhex(data))
            case ["display", data]:
                display = bytes.fromhex(data)

    with ExitStack() as stack:
        trace = csv.DictWriter(create("trace.csv"), columns(job["pack"]["cells"]), lineterminator="\n")
        trace.writeheader()
        limits_file = create(limits.BESIDE_TRACE)
        print("time_s", *limits.COLUMNS, sep=",", file=limits_file)
        for name in ("spi.log", "nfc.bin"):  # an earlier run's would pass for this one's
            (folder / name).unlink(missing_ok=True)
        kinds = ["console", "can", "smbus"] + ["spi"] * job["spi_log"]
        logs = {kind: create(f"{kind}.log") for kind in kinds}
        stack.callback(lambda: panel.save_png(display, folder / "display.png"))
        yield hear


def read_state(folder: Path) -> dict[str, bytes]:
    """The board's files from an earlier run: none if the folder is not there yet."""
    try:
        paths = [path for path in folder.iterdir() if path.is_file() and not path.name.startswith(".")]
        if sum(path.stat().st_size for path in paths) > _DISK_MB * MEGABYTE:
            raise BadInput(
                f"{folder}: holds more than the board's {_DISK_MB} MB; give --state its own folder"
            )
        return {path.name: path.read_bytes() for path in sorted(paths)}
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise BadInput(f"{error.filename}: {error.strerror}") from None


def state_folder(folder: Path, held: dict[str, bytes], job: Job) -> Listener:
    """Brings the folder from what it `held` to the job's files, and keeps it in step with the board."""

    def hear(record: Record) -> None:
        match record:
            case ["file", name, None]:
                (folder / name).unlink(missing_ok=True)
            case ["file", name, data]:
                write_atomically(folder / name, bytes.fromhex(data))

    make_folder(folder)
    for name, data in job["files"].items():
        if held.get(name) != bytes.fromhex(data):
            hear(["file", name, data])
    for name in held.keys() - job["files"].keys():
        hear(["file", name, None])
    return hear
