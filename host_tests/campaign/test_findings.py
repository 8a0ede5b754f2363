"""What generated scenarios have found in the firmware, each shrunk. The monitor judges every Run as well."""

from rig import Run


def test_contactors_do_not_close_on_an_empty_pack_whose_charger_has_gone_meanwhile():
    events = [
        (3, "force_cell", [1, 2.9]),
        (4.5, "charger", [2.0, 16.8]),
        (7, "charger", False),
        (7, "load_a", 9),
    ]
    run = Run(13, events, {"t-ftti": 1000}, rig="cell-chain")
    assert "RECOVERY" in run.seen("charge", 4.5, 7)
    assert run.seen("output", 4.5) == {0} and run.at(13)["state"] == "FAULT"
