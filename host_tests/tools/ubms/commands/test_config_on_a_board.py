import random
import tomllib
from pathlib import Path

import pytest

from bms.config import parameters
from places import ROOT

# Longer than a console line, and wrong if taken one at a time in any order that starts with the voltages.
LIFEPO4 = {
    "v-cell-ov": 3.55,
    "v-cell-uv": 3.0,  # as on the board already, but battery-type would change it
    "battery-type": 1,
    "model-name": "a \"b\" \\ 'c' é \u202e",
    "model-id": 2**64 - 1,
    "a-factory": 20.0,
    "i-out-max": 20.0,
    "i-peak-max": 40.0,
    "c-cell-ot": 50.5,
}
FILE = "".join(f"{name} = {value!r}\n" for name, value in LIFEPO4.items() if name != "model-name")
FILE += r'''model-name = "a \"b\" \\ 'c' é \u202e"'''


@pytest.fixture
def apply(ubms):
    def run(text=FILE, *options):
        Path("my.toml").write_text(text, encoding="utf-8")
        return ubms("config", "apply", "my.toml", *options)

    return run


def settings(wire):
    return {name: wire.store[name] for name in parameters.defaults(parameters.SAVED)}


def restart(wire):
    wire.step(["reset", "power"])
    wire.run_until(wire.seconds + 1)


def test_file_is_shown_applied_as_one_and_outlives_a_power_cut(connect, apply):
    wire = connect(chemistry="lifepo4")
    status, out, _ = apply()
    assert status == 0 and "v-cell-ov: 4.2 -> 3.55 V" in out and "v-cell-uv" not in out
    assert "v-storage: 3.8 -> 3.3 V (a side effect)" in out and "\u202e" not in out
    restart(wire)
    assert LIFEPO4.items() <= settings(wire).items()
    assert apply()[1].startswith("0 changes")


def test_dump_makes_another_board_the_same(connect, ubms, apply):
    first = settings(connect(settings=LIFEPO4))
    status, out, _ = ubms("config", "dump")
    assert (status, tomllib.loads(out)) == (0, first) and "\u202e" not in out
    second = connect(files={})
    assert apply(out)[0] == 0 and settings(second) == first
    assert tomllib.loads(ubms("config", "check", "my.toml")[1]) == first


@pytest.mark.parametrize(
    ("text", "options", "events", "status", "words"),
    [
        (FILE, ["--dry-run"], [], 0, "nothing was applied"),
        ("batt-id = 7\ni-peak-max = 50", [], [], 2, "i-out-max (60.000) must not exceed i-peak-max"),
        (FILE, [], [(3, "load_a", 20)], 1, "refused in flight; nothing has changed"),
        (FILE, [], [(3, "fail", "disk-full")], 1, "could not save"),
    ],
    ids=["dry run", "contradiction", "flight", "full disk"],
)
def test_what_is_not_applied_changes_nothing(connect, apply, text, options, events, status, words):
    wire = connect(events, {"flight-mode-enable": 1})
    wire.run_until(5)
    before = settings(wire), wire.store["a-full"]
    result = apply(text, *options)
    assert result[0] == status and words in result[1] + result[2]
    assert (settings(wire), wire.store["a-full"]) == before
    restart(wire)
    assert settings(wire) == before[0]


def test_disk_that_fills_after_the_first_copy_leaves_the_new_settings_in_force_and_saved(connect, apply):
    wire = connect()
    wire.disk.on_change = lambda name: setattr(wire.disk, "full", wire.disk.full or name == "settings.a")
    assert apply("batt-id = 7")[0] == 0 and wire.store["batt-id"] == 7
    restart(wire)
    assert wire.store["batt-id"] == 7


def test_unplugging_half_way_changes_nothing(connect, apply):
    wire = connect()
    before = settings(wire)
    wire.plugged = lambda: wire.sent.count(b" put ") < 2
    status, _, err = apply()
    assert status == 1 and "connection was lost" in err and settings(wire) == before


def test_value_that_reads_back_wrong_fails(connect, apply):
    wire = connect()
    wire.disk.on_change = lambda name: wire.store.values.update({"batt-id": 9})
    assert apply("batt-id = 7")[::2] == (1, "ubms: board: batt-id reads back as 9, not 7\n")


@pytest.mark.parametrize("seed", range(3))
def test_lost_lines_damaged_bytes_and_other_output_do_not_matter(connect, apply, seed):
    chance = random.Random(seed)

    def spoil(data):
        lines = [line for line in data.splitlines(keepends=True) if chance.random() > 0.08]
        return b"".join(line.replace(b"A", b"B", chance.random() < 0.2) for line in lines)

    events = [(3, "console", "bms show top 1"), (3.5, "keys", b"reboot\x1b[".hex())]
    wire = connect(events, {"t-meas": 200}, chemistry="lifepo4")
    wire.incoming = wire.outgoing = spoil
    assert apply(FILE, "--timeout", 10)[0] == 0
    assert LIFEPO4.items() <= settings(wire).items() and wire.store.uptime.s >= 4


def test_dump_says_which_rig_it_came_from(connect, ubms):
    connect(rig="contactors")
    assert ubms("config", "dump", "--out", "my.toml")[0] == 0
    assert "# rig: contactors" in ubms("config", "check", "my.toml")[1]


def test_a_board_that_tells_its_build_is_dumped_and_set(connect, ubms, apply):
    wire = connect()
    wire.store.build, wire.store.commit = "acd3a5400702b385", "2a36b8da"
    assert tomllib.loads(ubms("config", "dump")[1]) == settings(wire)
    assert apply("batt-id = 7")[0] == 0 and wire.store["batt-id"] == 7


def test_sleeping_board_answers(connect, ubms):
    wire = connect([(3.5, "console", "bms sleep")])
    wire.run_until(8)
    assert tomllib.loads(ubms("config", "dump")[1])["n-cells"] == 4 and wire.store.state == "SLEEP"


@pytest.mark.parametrize("command", [["config", "dump"], ["log"], ["monitor", "--out", "run.csv"]])
@pytest.mark.parametrize(
    ("noise", "words"),
    [
        (b"", "no answer in 3 s"),
        (b"$GPGGA,\xff@1 00000000 \n" * 50, "no answer in 3 s"),
        (b"SyntaxError\r\n>>> ", "firmware is stopped"),
        (b"Failed: unknown command 'data'\r\n", "too old"),
    ],
    ids=["silent", "babbling", "prompt", "old"],
)
def test_port_without_the_firmware_is_refused_in_seconds(connect, ubms, command, noise, words):
    wire = connect([(3, "console", "bms sleep")])
    wire.incoming = lambda data: noise
    status, out, err = ubms(*command)
    assert (status, out, err.count("\n")) == (1, "", 1) and words in err
    assert wire.seconds < 7.5 and not Path("run.csv").exists()


def test_check_and_apply_warn_of_harmful_limits_and_still_take_them(connect, ubms):
    wire = connect()
    Path("s.toml").write_text('battery-type = "LiFePO4"\nv-cell-ov = 4.2\nc-cell-ut-charge = -20')
    for action in ("check", "apply"):
        status, out, err = ubms("config", action, "s.toml")
        named = [line.split()[:2] for line in err.splitlines()]
        assert status == 0 and named == [["warning:", "v-cell-ov"], ["warning:", "c-cell-ut-charge"]]
    assert wire.store["v-cell-ov"] == 4.2


@pytest.mark.parametrize("name", ["Li-Ion", "li_ion", "LIION", "NMC"])
def test_chemistry_is_known_however_it_is_spelt(ubms, name):
    assert (
        "battery-type = 3" in ubms("config", "new", "--chemistry", name, "--cells", 4, "--capacity-ah", 3)[1]
    )


def test_no_example_gets_a_warning(ubms):
    examples = list((ROOT / "examples").glob("*.toml"))
    assert examples and not any("warning" in ubms("config", "check", path)[2] for path in examples)
