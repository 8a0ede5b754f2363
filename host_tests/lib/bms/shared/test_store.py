"""Settings change whole or not at all, and the store's flat names of version 0.1.0 still work."""

import pytest

import ownership
from bms.config.limits import Limits
from bms.shared import data_quality, mailbox
from bms.shared.store import Store


def no_memory(*_):
    raise MemoryError


def test_settings_that_find_no_memory_for_their_limits_change_nothing(monkeypatch):
    store = Store()
    values, limits = dict(store.values), store.limits
    monkeypatch.setattr(Limits, "__init__", no_memory)
    with pytest.raises(MemoryError):
        store.apply({"v-cell-ov": 4.1, "a-full": 2.0})
    assert (store.values, store.limits) == (values, limits) and not store.knows_capacity()


def test_settings_are_undone_with_no_memory_for_new_limits(monkeypatch):
    store = Store()
    values, limits = dict(store.values), store.limits
    store.apply({"v-cell-ov": 4.1})
    assert store.limits.full_mv == 4100
    monkeypatch.setattr(Limits, "__init__", no_memory)
    store.undo(values.items(), limits)
    assert store.values == values and store.limits.full_mv == 4200


# Every field of the store in commit 4794fc5 that holds a plain value: its first value, and another.
RELEASED = {
    **dict.fromkeys(("scans", "peak_ma", "uncounted_ma_ms", "peak_out_ma", "serial_number"), (0, 7)),
    **dict.fromkeys(
        ("bleed", "restarts", "contactors", "switch_causes", "request_causes", "reports"), (0, 5)
    ),
    **dict.fromkeys(("peak_charging", "current_alone", "measuring", "output_on", "in_flight"), (False, True)),
    **dict.fromkeys(
        ("output_live_at_start", "emergency", "rested", "closing", "stale", "slow"), (False, True)
    ),
    **dict.fromkeys(("request_timeout", "request_watched", "stop_wanted", "save_wanted"), (False, True)),
    **dict.fromkeys(("save_at_rest", "charge_given", "capacity_known"), (False, True)),
    **dict.fromkeys(("shunt_test_wanted", "interlock_closed", "interlock_driven"), (True, False)),
    **dict.fromkeys(("gauge_memory", "cells_uohm", "messages", "unsaved_entries"), ([], [1])),
    **dict.fromkeys(("lock", "front_end", "crash", "can"), (None, "something")),
    "notice": ("", "SIMULATED PACK"),
    "state": ("SELF_TEST", "NORMAL"),
    "charge": ("", "RELAXATION"),
    "resume": ("", "DEEP_SLEEP"),
    "line_request": ("", "standby"),
    "phase": ("idle", "closing"),
    "line": ("main", "charge"),
    "request": ("", "reset"),
    "soc_pct": (None, 42.0),
}


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_name_reads_and_writes(name):
    store, (first, other) = Store(), RELEASED[name]
    if name in ("stale", "slow"):  # they describe a scan
        store.scanned_with = store.limits
    assert getattr(store, name) == first
    for value in (other, first):
        setattr(store, name, value)
        assert getattr(store, name) == value


def test_no_flat_name_is_left_out_or_kept_apart_from_the_blocks():
    store, flat = Store(), set(ownership.flat_names(ownership.sources()))
    assert flat - RELEASED.keys() == {"scanned_with"}
    for name in flat:
        setattr(store, name, getattr(store, name))
    assert not flat & vars(store).keys()


def test_the_flat_names_are_what_the_firmware_sees():
    store = Store()
    assert store.scanned_with is None
    store.scanned_with, store.output_on, store.state, store.save_wanted = store.limits, True, "NORMAL", True
    assert store.scanned_with is store.limits and store.data == data_quality.FRESH
    assert store.output.on and store.machine.state == "NORMAL" and store.mailbox.take(mailbox.SAVE)
    assert not store.save_wanted
    store.scanned_with = None
    assert store.data == data_quality.NONE
    with pytest.raises(AttributeError):
        store.no_such_name  # noqa: B018
