import csv

from bms.config.parameters import TABLE, WRITABLE
from places import TESTS

NXP = list(csv.DictReader((TESTS / "vectors/parameters.csv").read_text().splitlines()[1:]))


def test_the_first_88_parameters_are_nxps_but_for_the_documented_differences():
    assert len(NXP) == 88
    differences = set()
    for ours, theirs in zip(TABLE, NXP, strict=False):
        access = "RW" if ours.flags & WRITABLE else "RO"
        assert (ours.name, ours.unit, access) == (theirs["name"], theirs["unit"], theirs["access"])
        if ours.kind == "text":
            assert ours.default == theirs["default"]
            continue
        fields = {"default": ours.default} | ({"min": ours.low, "max": ours.high} if access == "RW" else {})
        differences |= {
            (ours.name, key) for key, value in fields.items() if float(value) != float(theirs[key])
        }
    assert differences == {
        ("s-flags", "default"),
        ("a-full", "min"),
        ("a-factory", "min"),
        ("t-ftti", "min"),
        ("battery-type", "max"),
    }
