"""Runs a job on CPython or on MicroPython, from source or linked, and hands each record to the listeners."""

import json
import signal
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, suppress
from subprocess import Popen
from typing import Any, NoReturn

from boards.sim.catalog import columns
from ubms.base.errors import JobFailed
from ubms.host import interpreter

Job = dict[str, Any]
Row = dict[str, Any]
Record = list[Any]  # as the engine emits it, except that a "row" or "live" holds a Row
Listener = Callable[[Record], None]
Sync = Callable[[float], list[list[Any]]]
Process = AbstractContextManager[Popen[bytes]]

_HEAP_BYTES = 16_000_000
_HEAP_PER_JOB_BYTE = 16  # a recording becomes lists of boxed floats
_ENGINE = "import boards.sim.pipe as p; p.main()"


def _in_this_process(job: Job, emit: Listener, sync: Sync | None) -> None:
    """The firmware shares this stack, and would take our OSError or Ctrl-C for its own and carry on.

    So whatever goes wrong on our side crosses the engine as SystemExit, and is raised again beyond it.
    """
    from boards.sim.simulation import Simulation

    causes: list[BaseException] = []

    def abort(cause: BaseException) -> NoReturn:
        causes.append(cause)
        raise SystemExit

    def guarded(callback: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def call(argument: Any) -> Any:
            if causes:
                raise SystemExit
            try:
                return callback(argument)
            except Exception as error:
                abort(error)

        return call

    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) is signal.default_int_handler:
                previous[number] = signal.signal(number, lambda *_: abort(KeyboardInterrupt()))
    try:
        Simulation(job, guarded(emit), guarded(sync) if sync else None).run()
    except SystemExit:
        if not causes:
            raise
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    if causes:
        raise causes[0]


def _encoded(value: object) -> bytes:
    # MicroPython does not join the surrogate pairs of \u escapes.
    return json.dumps(value, ensure_ascii=False).encode(errors="replace") + b"\n"


def _through_pipes(name: str, started: Process, first_line: bytes, emit: Listener, sync: Sync | None) -> None:
    def send(line: bytes) -> None:
        assert process.stdin
        with suppress(BrokenPipeError):  # it has died, and what it printed says why
            process.stdin.write(line)
            process.stdin.flush()

    stray: list[str] = []
    kind = ""
    with started as process:
        assert process.stdout
        send(first_line)
        for raw in process.stdout:
            line = raw.decode(errors="replace")
            if not (line.startswith('["') and line.rstrip().endswith("]")):
                stray = [*stray[-30:], line]
                continue
            record = json.loads(line, strict=False)
            kind = record[0]
            if kind == "sync":
                send(_encoded(sync(record[1]) if sync else []))
            else:
                emit(record)
        status = process.wait()
    if status or kind != "display":  # the last record of every run
        raise JobFailed(f"{name} stopped early, with status {status}\n{''.join(stray)}".rstrip())


def _linked(arguments: list[str], compiled: bool) -> Process:
    from ubms.sim import linked  # the linker is slow to import

    folder = linked.folder(compiled)
    return interpreter.piped(arguments, folder, folder / "lib")


def _on_cpython(job: Job, emit: Listener, sync: Sync | None) -> None:
    if not job.get("linked"):
        return _in_this_process(job, emit, sync)
    # This process holds the source's modules, under names that the linked files have too.
    code = f"import os, sys; sys.path.insert(0, os.path.abspath('lib')); import ubms; {_ENGINE}"
    started = _linked([sys.executable, "-P", "-u", "-X", "utf8", "-c", code], compiled=False)
    _through_pipes("The linked code", started, _encoded(job), emit, sync)


def _on_micropython(job: Job, emit: Listener, sync: Sync | None) -> None:
    first_line = _encoded(job)
    heap_bytes = _HEAP_BYTES + _HEAP_PER_JOB_BYTE * len(first_line)
    if job.get("linked"):
        started = _linked(interpreter.command_for(_ENGINE, heap_bytes), compiled=True)
    else:
        started = interpreter.started(_ENGINE, heap_bytes)
    _through_pipes("MicroPython", started, first_line, emit, sync)


RUNTIMES = {"cpython": _on_cpython, "micropython": _on_micropython}


def run(job: Job, runtime: str, listeners: Iterable[Listener], sync: Sync | None = None) -> None:
    names = columns(job["pack"]["cells"])
    listeners = tuple(listeners)

    def emit(record: Record) -> None:
        if record[0] in ("row", "live"):
            record = [record[0], dict(zip(names, record[1], strict=True))]
        for listener in listeners:
            listener(record)

    RUNTIMES[runtime](job, emit, sync)
