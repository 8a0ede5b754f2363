"""What the rp2040 benchmark does without an emulator: its image, disk, heap reader and command."""

import json
import struct
import sys

import pytest

from ubms.base.errors import BadInput
from ubms.bench import __main__ as bench
from ubms.bench._rp2040 import flash
from ubms.bench._rp2040.heap import HeapWatch

BANNER = b"MicroPython v1.28.0 on 2026-04-06\0; Raspberry Pi Pico with RP2040\0"


def uf2(code, family=0xE48BFF56, address=0x1000_0000):
    """As github.com/microsoft/uf2 lays it out. The banner lies across two blocks, as it may in a real one."""
    code = bytes(240) + code
    pieces = [code[at : at + 256] for at in range(0, len(code), 256)]
    return b"".join(
        struct.pack("<6I", 0x0A324655, 0x9E5D5157, 0x2000, address + 256 * number, 256, number)
        + struct.pack("<2I476sI", len(pieces), family, piece, 0x0AB16F30)
        for number, piece in enumerate(pieces)
    )


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (None, "No such file"),
        (b"", "not a UF2 file"),
        (b"<!DOCTYPE html>", "not a UF2 file"),
        (uf2(BANNER)[:100], "cut short"),
        (uf2(BANNER)[:700], "cut short"),
        (uf2(BANNER, family=0xE48BFF59), "Pico 2"),
        (uf2(BANNER, address=0x100A_0000), "plain Raspberry Pi Pico"),
        (uf2(BANNER.replace(b"Pico with", b"Pico W with")), "another board"),
        (uf2(b"blink"), "not MicroPython"),
        (uf2(BANNER.replace(b"1.28.0", b"1.24.1")), "1.24.1, which is too old"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_image_is_refused_with_the_cause_and_where_to_get_one(tmp_path, data, cause):
    path = tmp_path / "image.uf2"
    if data is not None:
        path.write_bytes(data)
    with pytest.raises(BadInput, match=f"image.uf2: .*{cause}.*micropython.org/download/RPI_PICO/"):
        flash.read_image(path)


@pytest.mark.parametrize(("names", "supplied"), [(b"", True), (b"mem_backup\0", False)])
def test_only_an_image_without_mem_backup_has_it_supplied(tmp_path, names, supplied):
    path = tmp_path / "image.uf2"
    path.write_bytes(uf2(BANNER + names))
    whole = flash.contents(flash.read_image(path), {"boot.py": b"pass\n", "lib/bms/a.mpy": b"M"})
    boot = flash.stored_files(whole[flash.DISK_AT :])["boot.py"]
    assert len(whole) == 2 << 20 and whole[240:].startswith(BANNER)
    assert boot.endswith(b"pass\n") and (b"mem_backup" in boot) == supplied


class Ram:
    """A heap of 4096 blocks, with the collector's words as in MicroPython's mp_state_mem_area_t."""

    def __init__(self):
        self.data = bytearray(0x42000)
        struct.pack_into("<5I", self.data, 0x100, 0x2000_1000, 1024, 0x2000_1401, 0x2000_2000, 0x2001_2000)

    def read(self, memory, at, count):
        return bytes(self.data[at : at + count])


def test_heap_is_read_only_after_a_collection():
    ram = Ram()
    watch = HeapWatch(ram)
    swept = b"\x55" * 1020 + bytes((0b00_00_10_01, 0, 0b01_00_00_00, 0b10_10_01_00))  # 9 free in a row, and 1
    for table, found in ((bytes(1024), []), (b"\xff" * 1024, []), (swept, [(160, 144)])):
        ram.data[0x1000:0x1400] = table
        for _ in range(20):
            watch.look()
        assert watch.after_collections == found


def run_bench(monkeypatch, tmp_path, *arguments):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["bench", *arguments])
    return bench.main()


@pytest.mark.parametrize("subject", ["rp2040", "budget"])
def test_subject_without_an_image_fails_and_says_where_to_get_one(monkeypatch, tmp_path, capsys, subject):
    assert run_bench(monkeypatch, tmp_path, subject) == 1
    assert "micropython.org/download/RPI_PICO/" in capsys.readouterr().out


def test_plain_bench_goes_on_without_an_image(monkeypatch, tmp_path, capsys):
    others = [each.name for each in bench.pkgutil.iter_modules(sys.modules["ubms.bench"].__path__)]
    others = [name for name in others if name[0] != "_" and name not in ("rp2040", "budget")]
    for name in others:
        monkeypatch.setattr(f"ubms.bench.{name}.measure", lambda name=name: {name: 1})
    assert run_bench(monkeypatch, tmp_path) == 0
    assert capsys.readouterr().out.count("micropython.org") == 1
    assert sorted(json.loads((tmp_path / "build/bench.json").read_text())) == sorted(others)
