"""The module's main.py, on stand-ins for a Pico's pins and clock."""

import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from bms.protocols import cell_chain as protocol
from boards.cell_module import program


def live(monkeypatch, volts, heard, seconds):
    """Returns what it sent, and the levels of the bleed pin. It ends in Ctrl-C."""
    sent, levels, now = [], [], SimpleNamespace(us=0)

    def sleep_us(us):
        now.us += us
        if now.us > seconds * 1e6:
            raise KeyboardInterrupt

    def pin(number, mode=None, value=None):
        return SimpleNamespace(number=number, value=levels.append if number == 2 else lambda: 0)

    def read(count=None):
        assert count is not None and count <= waiting(), "the port would wait 3 ms for more"
        return heard.pop(0) if count else b""

    def waiting():
        return len(heard[0]) if heard else 0

    pin.IN = pin.OUT = 0
    machine = SimpleNamespace(
        Pin=pin,
        ADC=lambda at: SimpleNamespace(
            read_u16=lambda: int({26: 1.2, 29: volts / 3}[at.number] / 3.3 * 65535)
        ),
        UART=lambda *_, **__: SimpleNamespace(write=sent.append, read=read, any=waiting),
        WDT=lambda timeout: SimpleNamespace(feed=lambda: None),
    )
    time = SimpleNamespace(ticks_ms=lambda: now.us // 1000, ticks_diff=lambda a, b: a - b, sleep_us=sleep_us)
    stand_ins = {
        "machine": machine,
        "time": time,
        "program": program,
        "micropython": SimpleNamespace(const=int),
    }
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        for name, module in stand_ins.items():
            patch.setitem(sys.modules, name, module)
        runpy.run_path(str(Path(program.__file__).with_name("main.py")))
    return [message[:8] for message in sent], levels


def test_a_pico_answers_keeps_its_constants_alarms_and_stops_bleeding_at_the_end(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    writes = [protocol.pack_write(1, protocol.HIGH_ALARM, 4250), protocol.pack_write(1, ord("B"), 4150)]
    assert live(monkeypatch, 3.701, [*writes, b"A0", b"1U\r"], 3)[0] == [
        b"A00h109A",
        b"A00b1036",
        b"A00u14C8",
    ]
    sent, levels = live(monkeypatch, 4.3, [], 5)
    assert sent == [b"A00w11EE"] * 2
    assert levels == [False, True, 0]
