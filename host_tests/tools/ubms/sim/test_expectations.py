import pytest

from ubms.sim.expectations import Judge, read_expectations

RUN = [
    ["row", {"time_s": 0, "output": 0, "faults": "", "cell1_v": 4.0}],
    ["row", {"time_s": 2, "output": 1, "faults": "", "cell1_v": 3.9}],
    ["console", 3, "NORMAL mode"],
    ["row", {"time_s": 6, "output": 0, "faults": "sensor switch", "cell1_v": 3.8}],
]


@pytest.mark.parametrize(
    ("from_s", "to_s", "wanted", "seen"),
    [
        (2, 6, {"output": 1}, None),
        (1.999, 6, {"output": 1}, "output was 0 at 1.999 s"),
        (2, 6.001, {"output": 1}, "output was 0 at 6.000 s"),
        (3, 4, {"output": 0}, "output was 1 at 3.000 s"),
        (0, 6, {"cell1_v": [3.9, 4.0]}, None),
        (0, 7, {"cell1_v": [3.9, 4.0]}, "cell1_v was 3.8 at 6.000 s"),
        (6, 9, {"fault": "switch", "faults": "switch sensor"}, None),
        (5, 9, {"fault": "switch"}, 'faults was "" at 5.000 s'),
        (0, 9, {"faults": ""}, 'faults was "sensor switch" at 6.000 s'),
        (3, 4, {"console": "^NORMAL"}, None),
        (2, 3, {"console": "^NORMAL"}, "nothing was printed"),
        (3, 4, {"console": "FAULT"}, 'no line matched; the last was "NORMAL mode"'),
    ],
)
def test_expectation_must_hold_from_its_start_until_just_before_its_end(from_s, to_s, wanted, seen):
    judge = Judge(read_expectations({"from_s": from_s, "to_s": to_s} | wanted, "expect 1", 10, 3))
    for record in RUN:
        judge.hear(record)
    assert [failure.partition(" s: ")[2] for failure in judge.failures()] == ([seen] if seen else [])
