"""`ubms sim`: runs a scenario, or the demo."""

import argparse
import os
import re
import sys
from contextlib import ExitStack, closing
from pathlib import Path

from ubms.base.errors import BadInput
from ubms.host import interpreter
from ubms.sim import ardupilot, folders, runtimes
from ubms.sim.expectations import Judge
from ubms.sim.realtime import SYNC_MS, ConsolePort, Link, Pacer, Port
from ubms.sim.scenario import DEMO, Scenario, load
from ubms.sim.slcan import CanPort
from ubms.sim.story import Progress, Story
from ubms.sim.trial import load_rehearsal, load_trial

# Each gives the option --NAME-port.
_PORTS = {"console": ConsolePort}
_NOTES = """
With a scenario and --out, the board's console goes to console.log and not to the screen.
--state holds up to 3 MB. The scenario's settings are saved on top of it. The simulated cells are not kept.
--runtime micropython uses $MICROPYTHON, or else the package that `make setup` installs on Linux x86-64 and
macOS arm64, or else micropython on PATH.
On --console-port, a new client takes over from the one before. Input arrives at the rate of 115200 baud, and
64 KB of output wait for a slow client.
A long run reports its progress on standard error every five seconds.
"""


def _port_number(text: str) -> int:
    if not (text.isdecimal() and int(text) <= 65535):
        raise argparse.ArgumentTypeError(f"must be from 0 to 65535, not {text!r}")
    return int(text)


def _one_of_packs(text: str) -> tuple[int, int]:
    if not (re.fullmatch("[1-9]/[1-9]", text) and text[0] <= text[2]):
        raise argparse.ArgumentTypeError(f"must be such as 1/2, for the first of two packs, not {text!r}")
    return int(text[0]), int(text[2])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", nargs="?", type=Path, metavar="SCENARIO", help="a TOML file; without one, the demo")
    add("--settings", type=Path, metavar="FILE", help="try this settings file, on a pack that matches it")
    add("--runtime", choices=runtimes.RUNTIMES, default="cpython", help="the interpreter (default: cpython)")
    add("--linked", action="store_true", help="run the code as it is linked for a board")
    add("--out", type=Path, metavar="DIR", help="write the trace, the logs and the display here")
    add("--state", type=Path, metavar="DIR", help="keep the board's files here between runs")
    add("--realtime", action="store_true", help="run no faster than the wall clock")
    for name in _PORTS:
        about = f"serve the {name} on loopback TCP, in real time; 0 picks a free port"
        add(f"--{name}-port", type=_port_number, metavar="N", help=about)
    add("--can-port", type=_port_number, metavar="N", help="likewise the CAN bus, as SLCAN")
    add("--ardupilot", action="store_true", help="join an ArduPilot SITL on this PC: its CAN, load and clock")
    about = "likewise, as pack K of N that share the load"
    add("--ardupilot-pack", type=_one_of_packs, metavar="K/N", help=about)
    add("--spi-log", action="store_true", help="also write spi.log into the --out folder")
    parser.epilog = _NOTES


def _open_ports(args: argparse.Namespace, stack: ExitStack) -> list[Port]:
    ports: list[Port] = []
    for name, make in _PORTS.items():
        if (number := getattr(args, f"{name}_port")) is not None:
            link = stack.enter_context(closing(Link(number)))
            print(f"{name} on 127.0.0.1:{link.port}")
            ports.append(make(link))
    if args.can_port is not None:
        bus = stack.enter_context(closing(CanPort(args.can_port)))
        print(f"can on 127.0.0.1:{bus.port}", flush=True)
        ports.append(bus)
    if args.ardupilot_pack:
        ports.append(stack.enter_context(closing(ardupilot.Sitl(args.ardupilot_pack[1]))))
    return ports


def _tell_and_judge(
    scenario: Scenario, args: argparse.Namespace, listeners: list[runtimes.Listener], ports: list[Port]
) -> int:
    console_is_elsewhere = args.scenario and (args.out or args.console_port is not None)

    def tell(kind: str, line: str) -> None:
        if kind != "console" or not console_is_elsewhere:
            print(line)

    job = scenario.job
    judge = Judge(scenario.expectations)
    watchers = [judge.hear, Story(scenario.narration, tell).hear, Progress(job["duration_s"]).hear]
    runtimes.run(
        job, args.runtime, [*listeners, *watchers], Pacer(ports, tell).sync if job["sync_ms"] else None
    )
    failures = judge.failures()
    for failure in failures:
        print(f"{scenario.name}: {failure}", file=sys.stderr)
    count = len(scenario.expectations)
    verdict = f"{count - len(failures)} of {count} expectations held" if count else "no expectations"
    runtime = args.runtime + ", linked" * job["linked"]
    print(f"{'FAILED' if failures else 'Done'}: {job['duration_s']:.12g} s on {runtime}, {verdict}")
    return 1 if failures else 0


def run(args: argparse.Namespace) -> int:
    held = folders.read_state(args.state) if args.state else {}
    if args.ardupilot:
        args.ardupilot_pack = args.ardupilot_pack or (1, 1)
    if args.settings or args.ardupilot_pack:
        loader = load_rehearsal if args.ardupilot_pack else load_trial
        scenario, remarks = loader(args.settings, args.scenario, held)
        for remark in remarks:
            print(remark, file=sys.stderr)
    else:
        scenario = load(args.scenario or DEMO, held)
    if args.spi_log and not args.out:
        raise BadInput("--spi-log needs --out, the folder for spi.log")
    if args.runtime == "micropython":
        interpreter.command()  # if there is none, say so before anything is written
    on_terminal = sys.stdin and sys.stdin.isatty() and sys.stdout.isatty() and os.getenv("TERM") != "dumb"
    with ExitStack() as stack:
        ports = _open_ports(args, stack)
        scenario.job.update(spi_log=args.spi_log, sync_ms=SYNC_MS if args.realtime or ports else 0)
        scenario.job["linked"] = args.linked
        scenario.job["unit"] = sum(port.port for port in ports if isinstance(port, CanPort))
        if args.ardupilot_pack:  # ArduPilot knows a pack again only by the same unique ID
            scenario.job["unit"] = args.ardupilot_pack[0]
        listeners: list[runtimes.Listener] = [port.hear for port in ports]
        if args.out:
            listeners.append(stack.enter_context(folders.out_folder(args.out, scenario.job)))
        if args.state:
            listeners.append(folders.state_folder(args.state, held, scenario.job))
        if args.scenario or not on_terminal:
            return _tell_and_judge(scenario, args, listeners, ports)
        from ubms.sim import live  # prompt_toolkit is slow to import

        live.show(scenario, args.runtime, listeners, ports)
        return 0
