"""Builds the firmware, and records what the hardware answers during a flight."""

import json
from array import array
from binascii import crc_hqx
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ubms import interpreter
from ubms.deploy import image, sources
from ubms.errors import JobFailed
from ubms.sim import job_for

TESTS = Path(__file__).parents[4] / "host_tests"  # has the stand-ins for `machine`
_INTERRUPT = 255
_NODE, _CLIENT = 42, 100


def _request(service: int, payload: bytes) -> list[str]:
    """A Cyphal request, as the frames of cansend."""
    can_id = 4 << 26 | 3 << 24 | service << 14 | _NODE << 7 | _CLIENT
    if len(payload) > 7:
        payload += crc_hqx(payload, 0xFFFF).to_bytes(2, "big")
    parts = [payload[at : at + 7] for at in range(0, len(payload) or 1, 7)]
    tails = [0x80 * (at == 0) | 0x40 * (at == len(parts) - 1) | 0x20 * (~at & 1) for at in range(len(parts))]
    return [f"{can_id:08X}#{part.hex()}{tail:02X}" for part, tail in zip(parts, tails, strict=True)]


@dataclass(frozen=True)
class Flight:
    board: str
    scenario: dict[str, Any]
    steady_ms: range  # rates are taken here
    services: tuple[int, ...] = ()  # that are asked for after it


def _scenario(cells: int, duration_s: float, **settings: int) -> dict[str, Any]:
    loads = [{"at_s": 1 + n / 2, "load_a": 15 + n * 7 % 20} for n in range(int(2 * duration_s) - 2)]
    given = {"n-cells": cells, "flight-mode-enable": 1, "sensor-enable": 1, "uavcan-node-static-id": _NODE}
    given |= {name.replace("_", "-"): value for name, value in settings.items()}
    return {"duration_s": duration_s, "pack": {"cells": cells}, "settings": given, "event": loads}


def drone() -> Flight:
    """The flight that the budget is about: 6S on a Pico, with the display and Cyphal."""
    scenario = _scenario(6, 20.5)
    scenario["event"].append({"at_s": 19.1, "console": "bms get all"})
    requests = {430: b"", 385: b"\x05\x00", 384: b"\x0abms.v_batt\x00"}  # GetInfo, List, Access
    for at, (service, payload) in enumerate(requests.items()):
        scenario["event"] += [{"at_s": 19.6 + at / 4, "can": frame} for frame in _request(service, payload)]
    return Flight("pico2", scenario, range(4000, 19_000), tuple(requests))


def large_pack(cells: int) -> Flight:
    scenario = _scenario(cells, 20.1, v_max=5 * cells, t_ftti=8000) | {"rig": "cell-chain"}
    return Flight("teensy41_chain", scenario, range(14_000, 20_000))


@dataclass
class Tape:
    folder: Path  # holds board/ (the built files and the settings) and tapes/
    flight: Flight
    slices: list[tuple[int, str]]  # when each began, in ms, and its task

    @property
    def board(self) -> str:
        return self.flight.board

    def steady(self) -> list[int]:
        return [index for index, (ms, _) in enumerate(self.slices) if ms in self.flight.steady_ms]


def record(folder: Path, flight: Flight) -> Tape:
    job = job_for(flight.scenario) | {"board": flight.board, "tapes": str(folder / "tapes")}
    (folder / "tapes").mkdir()
    image.write(image.build(sources.find_board(flight.board), False), folder / "board")
    for name, data in job["files"].items():
        (folder / "board" / name).write_bytes(bytes.fromhex(data))
    code = (
        f"import sys; sys.path.append({str(TESTS)!r}); from boards.sim import virtual_time; "
        "virtual_time.install(); from standin.record import main; main()"
    )
    with interpreter.started(code, 32_000_000) as process:
        printed = process.communicate(json.dumps(job).encode() + b"\n")[0].decode()
    if process.returncode:
        raise JobFailed(printed[-2000:])
    facts = json.loads(printed, strict=False)
    _check(facts, flight)
    order, times = (folder / "tapes/order").read_bytes(), array("i", (folder / "tapes/times").read_bytes())
    (folder / "tapes/times").unlink()
    names = ["CAN interrupt" if task == _INTERRUPT else facts["tasks"][task] for task in order]
    return Tape(folder, flight, list(zip(times, names, strict=True))[:-1])


def _check(facts: dict[str, Any], flight: Flight) -> None:
    """What is measured must be what is named."""
    kinds: dict[str, list[Any]] = {"row": [], "console": [], "can": []}
    for kind, *rest in facts["records"]:
        kinds[kind].append(rest)
    flying = all(row[-3:-1] == ["", 1] for (row,) in kinds["row"] if 1000 * row[0] >= flight.steady_ms.start)
    lines = "\n".join(text for _, text in kinds["console"])
    answered = {int(text[:8], 16) >> 14 & 0xFFF for _, text in kinds["can"]}
    if facts["misuse"] or not flying or "failed" in lines or "DISPLAY: PASS" not in lines:
        raise JobFailed(f"the recorded flight went wrong: {facts['misuse']}\n{lines}")
    if flight.services and not (
        "v-cell1" in lines and {0x800 | each for each in flight.services} <= answered
    ):
        raise JobFailed("a request in the recorded flight was not answered")
