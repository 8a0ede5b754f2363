import pytest

from boards.sim.chips.mc33772_adc import Converter
from rig import Run


@pytest.fixture
def shunt(monkeypatch):
    """Gives the board a current measurement with these errors."""

    def spoil(gain, offset_ma):
        true = Converter.current_counts
        monkeypatch.setattr(Converter, "current_counts", lambda self: true(self) * gain + offset_ma / 1.2)

    return spoil


def test_offset_and_gain_bring_the_reading_to_the_truth(shunt):
    shunt(1.04, -24)
    events = [
        (4, "console", "bms calibrate zero"),
        (5, "load_a", 10),
        (7, "console", "bms calibrate current 10"),
        (8, "load_a", 40),
    ]
    store = Run(11, events).store
    assert store["i-batt-offset"] == pytest.approx(-24, abs=2)
    assert store["f-i-batt-gain"] == pytest.approx(1 / 1.04, abs=0.001)
    assert (store["i-batt"], store["i-batt-avg"]) == pytest.approx((-40, -40), abs=0.06)


def test_output_voltage_follows_the_meter_until_reset():
    seen = []
    events = [
        (4, "console", "bms calibrate v-out 16.5"),
        (6, "call", lambda sim: seen.append(sim.app.store["v-out"])),
        (6, "console", "bms calibrate reset"),
    ]
    assert Run(7, events).store["f-v-out-divider-factor"] == 11
    assert seen == [pytest.approx(16.5, abs=0.03)]


@pytest.mark.parametrize(
    ("load_a", "since_s", "command", "words"),
    [
        (2, 3, "zero", "too far off"),
        (4, 3, "current 2", "too far off"),
        (4, 3, "current 0", "too far off"),
        (4, 3, "current nan", "takes a number"),
        (0.5, 3, "current 0.5", "at least 1 A"),
        (4, 4.5, "current 4", "not steady"),
        (20, 3, "current 19", "in flight"),
        (250, 3, "v-out 16", "not live"),
        (0, 3, "v-out 30", "too far off"),
        (0, 3, "current", "usage"),
    ],
)
def test_doubtful_calibration_is_refused(load_a, since_s, command, words):
    events = [(since_s, "load_a", load_a), (5, "console", "bms calibrate " + command)]
    run = Run(5.5, events, {"flight-mode-enable": 1})
    assert run.lines("^Failed.*" + words)
    assert [run.store[n] for n in ("i-batt-offset", "f-i-batt-gain", "f-v-out-divider-factor")] == [0, 1, 11]


@pytest.mark.parametrize(
    ("gain", "offset_ma", "limit_a", "load_a", "trips"),
    [
        (0.9, -100, 200, 200.05, True),
        (0.9, 100, 200, -200.05, True),
        (0.9, -100, 300, 400, True),  # clipped at 314 A, which this gain would make 283 A
        (1.1, 0, 200, 183, True),
        (1.1, 0, 200, 180, False),
        (0.9, 0, 200, 199, False),
    ],
)
def test_calibration_can_only_tighten_the_peak_check(gain, offset_ma, limit_a, load_a, trips):
    settings = {"f-i-batt-gain": gain, "i-peak-max": limit_a}
    events = [
        (4, "console", f"bms set i-batt-offset {offset_ma}"),
        (5, "load_a", load_a),
        (5.05, "load_a", 0),
    ]
    run = Run(5.1, events, settings)
    assert run.at(4.99)["output"] and run.at(5.01)["output"] != trips


@pytest.mark.parametrize(("told_mv", "after_mv"), [(1660, 1650), (1750, 1750)])
def test_zero_of_a_chains_sensor_is_found_if_it_is_near(told_mv, after_mv):
    run = Run(8, [(7, "console", "bms calibrate zero")], {"current-sensor-zero": told_mv}, rig="cell-chain")
    assert run.store["current-sensor-zero"] == pytest.approx(after_mv, abs=1)
