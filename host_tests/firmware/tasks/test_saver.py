"""A write that keeps failing must not wear the flash. The saver runs alone here, so that a day is quick."""

from types import SimpleNamespace

import pytest

from bms.base import chunked_io, faults
from bms.control import states
from bms.control.commands import Commands
from bms.records.journal import Journal
from bms.records.recorder import Recorder
from bms.records.settings_files import Storage
from bms.shared.store import Store
from boards.sim.disk import Disk
from firmware.tasks import saver

HOUR_S = 3600
# Waits of 5 s, 10 s and so on reach an hour after 10 failures and 85 minutes.
ATTEMPTS_IN_6_HOURS = 11 + 4


class Lock:
    async def __aenter__(self):
        pass

    async def __aexit__(self, *exception):
        pass


class Sleep:
    def __init__(self, ms):
        self.ms = ms

    def __await__(self):
        yield self.ms


class Bench(Disk):
    """A saver with something to write in every kind of file, on a disk where some files fail."""

    def __init__(self, monkeypatch, failing, error):
        super().__init__({})
        self.failing, self.error, self.opened, self.ms = failing, error, [], 0
        monkeypatch.setattr(saver, "asyncio", SimpleNamespace(sleep_ms=Sleep))
        monkeypatch.setattr(saver, "Pace", lambda: SimpleNamespace(lap_ms=lambda: self.ms))
        self.store = store = Store(Lock())
        storage, recorder = Storage(self), Recorder(store, self)
        self.task = saver.Saver(store, storage, Journal(self), Commands(store, storage), recorder).run()
        store.output_on = True
        store.trip(faults.SENSOR, "test")
        recorder.step(10)
        recorder.hold()
        store.output_on, store.state, store.save_wanted = False, states.SLEEP, True
        store.values["n-charges"] = 1

    def open(self, name, mode):
        if mode != "rb":
            self.opened.append(name.split(".")[0])
        return super().open(name, mode)

    def append(self, name, data):
        if name.startswith(self.failing):
            raise self.error
        super().append(name, data)

    def run(self, seconds):
        left_ms = 1000 * seconds
        while left_ms > 0:
            self.ms = self.task.send(None)
            left_ms -= self.ms


SOUND = {"journal": 1, "settings": 2, "learned": 2, "lifetime": 2, "recorder": 1}


@pytest.mark.parametrize(
    ("failing", "error"),
    [
        ("journal", OSError(28)),
        ("settings", OSError(5)),
        ("settings", MemoryError()),
        ("lifetime", TypeError()),
        ("recorder", MemoryError()),
    ],
)
def test_a_failing_file_backs_off_and_the_others_are_written_once(monkeypatch, failing, error):
    bench = Bench(monkeypatch, failing, error)
    bench.run(6 * HOUR_S)
    assert bench.opened.count(failing) == ATTEMPTS_IN_6_HOURS
    most = SOUND | {"journal": 1 + isinstance(error, TypeError)}
    assert all(bench.opened.count(name) <= most[name] for name in most if name != failing)
    bench.failing = ()
    bench.run(HOUR_S)
    assert {"journal", "settings.b", "learned.b", "lifetime.b", "trip.1"} <= set(bench.files)
    traced = ["saving"] * isinstance(error, TypeError)  # no trouble of a disk, so its place is journalled
    assert [text.split()[1] for text, _ in bench.store.messages[1:]] == [*traced, "disk", "works"]


def test_a_save_that_has_waited_never_wakes_the_pack(monkeypatch):
    bench = Bench(monkeypatch, "settings", OSError(28))
    bench.run(2 * HOUR_S)
    bench.failing = ()
    bench.run(HOUR_S)
    assert "settings.b" in bench.files and not bench.store.mailbox.command


def test_a_disk_on_which_everything_fails_is_tried_a_few_times_an_hour(monkeypatch):
    bench = Bench(monkeypatch, "", OSError(28))
    bench.run(6 * HOUR_S)
    assert len(bench.opened) == 4 * ATTEMPTS_IN_6_HOURS


def test_without_memory_for_a_record_the_flash_is_not_touched(monkeypatch):
    def no_memory(parts):
        raise MemoryError

    bench = Bench(monkeypatch, (), None)
    monkeypatch.setattr(chunked_io, "even", no_memory)
    bench.run(2 * HOUR_S)
    assert bench.opened == [] and "disk failed" in bench.store.messages[-1][0]


def test_a_new_save_does_not_wait_for_the_retry_of_an_old_one(monkeypatch):
    bench = Bench(monkeypatch, "settings", OSError(5))
    bench.run(2 * HOUR_S)
    bench.failing, bench.store.save_wanted = (), True
    bench.run(4)
    assert "settings.b" in bench.files
