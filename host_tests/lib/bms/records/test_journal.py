from bms.records.journal import Journal
from boards.sim.disk import Disk
from records import record
from torn_writes import cut_everywhere


def test_a_torn_journal_line_spoils_neither_earlier_nor_later_ones():
    disk = Disk({})
    Journal(disk).append(["first"])
    for files in cut_everywhere(disk.files, lambda d: Journal(d).append(["torn"])):
        journal = Journal(Disk(files))
        journal.append(["later"])
        entries = [entry for entry in journal.entries() if not entry.startswith("--")]
        assert entries in (["first", "later"], ["first", "torn", "later"])


def test_the_journal_is_bounded_and_keeps_the_newest():
    disk = Disk({})
    journal = Journal(disk)
    for number in range(2000):
        journal.append([f"entry {number}"])
    entries = list(journal.entries())
    assert sum(map(len, disk.files.values())) <= 8192
    assert len(entries) > 100 and entries == [f"entry {n}" for n in range(2000 - len(entries), 2000)]


def test_a_long_damaged_stretch_of_the_journal_costs_no_other_entry():
    data = b"\n" + record("é" * 400) + b"\n" + b"\xff" * 3000 + b"\n" + record("last")
    assert list(Journal(Disk({"journal": data})).entries()) == ["é" * 400, "last"]
