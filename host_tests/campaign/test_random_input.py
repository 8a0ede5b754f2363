"""Random input to the whole firmware, on both runtimes. The parsers' own tests feed each of them alone."""

import base64
import json
import random
import re
import zlib

import pytest

from bms.config import parameters
from bms.protocols import transfers
from boards.sim.can_bus import LENGTHS
from known_answers import finish
from rig import Run, job
from smbus_hosts import ADDRESS, Host
from ubms.sim import runtimes

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.soak) for seed in range(1, 21))]
FLIGHT = {"flight-mode-enable": 1, "smbus-enable": 1, "t-ftti": 1000}
NUMBERS = "0 1 2 4 -1 +1 255 256 65536 4.2 -0.0 .5 5. . - 1e9 nan inf 0x10 1_0 007 ٣ ² 2147483648"
ODD_WORDS = [
    *NUMBERS.split(),
    "9" * 45,
    "0." + "0" * 50 + "1",
    '""',
    "'a b'",
    '"',
    "%s",
    "{}",
    "ß",
    "İ",
    "€",
    "\\",
]
ODD_JSON = (None, True, "", "\0", "\ud800", [], {}, [1], -1, 0, 1, 0.5, 2**70, 1e300, float("nan"))
PHRASES = (
    "help *,get *,get @,help @,set @ *,set @ *,set @ * @ *,show * *,show all *,faults,log,"
    "reset,wake,save,load,can,"
    "time,module,module * *,module * high-alarm *,module all calibration *,calibrate *,calibrate zero,"
    "calibrate current *,calibrate v-out *,cells,cells *,ocv,ocv *,ocv *:* *:*,data * *,data t live,"
    "data t trip *,data t put * *,data t apply *,default,sleep,deepsleep,* * *"
)
BROKEN = re.compile(r"task failed|recorder failed|CAN failed|^firmware|Traceback|maintenance")


class Played(Run):
    def __init__(self, runtime, *arguments, **options):
        self.rows, self.console, self.frames = [], [], 0
        runtimes.run(job(*arguments, **options), runtime, [self._take])
        assert self.lines(BROKEN) == []

    def _take(self, record):
        self.frames += record[0] == "can"
        if record[0] == "row":
            self.rows.append(record[1])
        elif record[0] == "console":
            self.console.append((record[1], record[2]))


@pytest.fixture(params=runtimes.RUNTIMES)
def runtime(request):
    if request.param == "micropython":
        request.getfixturevalue("micropython")
    return request.param


def typing(dice, names):
    """Mostly commands with odd arguments, since random bytes seldom get past the first word."""
    kind = dice.random()
    if kind < 0.1:
        staged = json.dumps({dice.choice(names): dice.choice(ODD_JSON)}).encode()[: dice.choice((9, 99, 99))]
        put = b"bms data t put 0 " + base64.b64encode(staged)
        return put + b"\rbms data t apply %08x\r" % zlib.crc32(staged)
    if kind > 0.75:  # a value at the very end of its range is accepted, and reaches whatever uses it
        row = parameters.find(dice.choice(names))
        return f"bms set {row.name} {dice.choice((row.low, row.high))}\r".encode()
    phrase = "bms " + dice.choice(PHRASES.split(","))
    line = re.sub("[*@]", lambda mark: dice.choice(names if mark[0] == "@" else ODD_WORDS), phrase).encode()
    if kind < 0.35:
        at = dice.randrange(len(line))
        keys = dice.choice((b"\x1b[D", b"\x1b[A", b"\x1b[3~", b"\x7f", b"\x1b", b"\xed\xa0\x80", b"\xc0\x80"))
        line = line[:at] + dice.choice((keys, dice.randbytes(dice.choice((1, 2, 400))))) + line[at:]
    return line.replace(b"\x03", b"") + b"\r"


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("flying", [False, True])
def test_random_typing_breaks_no_task_and_cuts_no_flight(runtime, flying, seed):
    dice = random.Random(2 * seed + flying)
    names = [row.name for row in parameters.TABLE if row.name != "flight-mode-enable"]
    rig = ("bms772", "cell-chain")[seed % 2]
    # On the ground the firmware may be told to shut down, and then hears no more.
    keys = b"".join(typing(dice, names) for _ in range(400))
    keys = keys if flying else keys.replace(b"deepsleep", b"wake")
    events = [(2.5, "load_a", 20 * flying), (4.5, "keys", (keys + b"\x15\rbms get n-charges-full\r").hex())]
    run = Played(runtime, 20, events, FLIGHT | {"t-current": 50}, rig=rig)
    assert len(run.lines("^Failed")) > 100 and run.lines("^succeeded")
    assert run.lines("^bms> bms get n-charges-full$"), "it did not get to the end"
    assert not flying or run.seen("output", 2.5) == run.seen("in_flight", 4.5) == {1}


def test_an_offset_beyond_a_machine_word_is_answered_and_breaks_no_task(micropython):
    assert Played("micropython", 1, [(0.5, "console", f"bms data t put {2**70} AAAA")]).lines("^@.* end ")


def can_frames(dice, mode, count):
    """To this node or to all: single frames of any kind, and whole transfers of any content."""
    for number in range(count):
        source, data = dice.randrange(128), dice.randbytes(dice.choice(LENGTHS[:9]))
        if mode == "cyphal":
            service, crc_seed = dice.choice((384, 385, 430, dice.randrange(435))), 0xFFFF
            can_id = 4 << 26 | 3 << 24 | service << 14 | 42 << 7 | source
        else:
            service, crc_seed = dice.choice((1, 5, 11, dice.randrange(12, 256))), 0xFB10
            can_id = 24 << 24 | service << 16 | 1 << 15 | 42 << 8 | 1 << 7 | source
        kind = dice.random()
        if kind < 0.2:
            name = dice.choice(("120", f"{dice.getrandbits(11):03X}", f"{dice.getrandbits(29):08X}"))
            yield name + dice.choice(("#R", "#" + data.hex(), "##1" + dice.randbytes(64).hex()))
        elif mode == "foxbms":
            yield "120#" + bytes(dice.randrange(10) for _ in data).hex()
        elif kind < 0.6:
            yield f"{can_id:08X}#{data.hex()}"
        else:
            name = dice.choice(parameters.TABLE).name.replace("flight-mode-enable", "")
            register = b"bms." + name.replace("-", "_").encode()
            if mode == "cyphal":
                payload = bytes([len(register)]) + register + bytes([dice.randrange(16), 1]) + data
            else:
                payload = bytes([0, dice.randrange(5)]) + data + name.encode()
            for frame in finish(transfers.frames(payload, number % 32, crc_seed, 8)):
                yield f"{can_id:08X}#{bytes(frame).hex()}"


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("mode", ["cyphal", "dronecan", "foxbms", "ergocub"])
def test_random_frames_break_no_task_and_cut_no_flight(runtime, mode, seed):
    frames = list(can_frames(random.Random(seed), mode, 600))[:600]
    events = [(4 + at * 0.004, "can", frame) for at, frame in enumerate(frames)]
    events += [(0.2, "load_a", 20), (0.3, "console", f"bms set can-mode {mode}"), (6.6, "console", "bms can")]
    if mode == "foxbms":  # its output waits for STANDBY and then NORMAL
        events += [(0.5, "can", ["120#0008", 100, 0.99]), (1, "can", ["120#0003", 100, 4])]
    ids = {"uavcan-node-static-id": 42, "dronecan-node-static-id": 42, "t-current": 50}
    run = Played(runtime, 7, events, FLIGHT | ids)
    assert run.seen("output", 4) == run.seen("in_flight", 4) == {1} and run.frames > 5
    (received,) = (int(line.split()[-2]) for line in run.lines("^frames: "))
    assert received == 0 if mode == "ergocub" else received > 400


@pytest.mark.parametrize("seed", SEEDS)
def test_after_any_smbus_conditions_the_next_read_is_right(seed):
    dice, read = random.Random(seed), []

    def burst(simulation):
        bus, reading = simulation.hardware.accessories.smbus, None
        bus.late_end = dice.random() < 0.5
        for _ in range(50):
            kind = dice.random()
            if kind < 0.3:
                reading = dice.random() < 0.5
                if not bus.start(dice.choice((ADDRESS, ADDRESS, dice.randrange(128))), reading):
                    reading = None
            elif kind < 0.4:
                bus.stop()
                reading = None
            elif reading:
                for _ in range(dice.choice((1, 2, 40))):
                    bus.receive()
            elif reading is not None:
                bus.send(dice.choice((dice.randrange(0x50), dice.randrange(256))))
        read.append((Host(bus).word(0x18), Host(bus).block(0x21)))  # design capacity and name

    run = Run(4, [(2 + at / 100, "call", burst) for at in range(200)], FLIGHT)
    assert read == [(4600, b"BMS test")] * 200
    assert run.seen("output", 1) == {1} and run.seen("faults") == {""} and not run.lines(BROKEN)


def chain_noise(dice):
    """Bytes of any kind, or a message of any meaning whose check is right."""
    if dice.random() < 0.3:
        return dice.randbytes(dice.randrange(30))
    address = dice.choice((0, 255, 254, 253, 252, dice.randrange(256)))
    value = dice.choice((0, 15, 0xFFFF, dice.getrandbits(16)))
    body, check = f"{dice.choice('uuuchlbwSUx')}{value:04X}", 0
    for byte in body.encode():
        check = check * 37 + byte
    return (
        f"\rA{address:02X}{dice.choice((body + f'{check + address & 255:02X}',) * 5 + ('S0F',))}\r".encode()
    )


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("from_s", [0, 5])
def test_noise_on_the_ring_breaks_no_task_cuts_no_flight_and_leaves_no_trace(seed, from_s):
    dice = random.Random(seed)

    def noise(simulation):
        simulation.hardware.monitor._received += chain_noise(dice)

    events = [(from_s + at / 100, "call", noise) for at in range(500)]
    events += [(2.5, "load_a", 20)] if from_s else [(12, "console", "bms reset")]
    run = Run(17, events, FLIGHT | {"t-current": 50}, rig="cell-chain")
    assert not run.lines(BROKEN) and run.seen("output", 2.5 if from_s else 16) == {1}
    true_mv = [1000 * run.rows[-1][f"cell{cell}_v"] for cell in (1, 2, 3, 4)]
    assert list(run.store.sample.cells_mv) == pytest.approx(true_mv, abs=20)
