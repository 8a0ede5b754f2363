import json
from pathlib import Path

import pytest

import smbus_hosts
from bms.drivers.smbus import SmbusTarget
from boards.sim.smbus import Smbus
from smbus_hosts import ADDRESS, Host
from ubms.host.interpreter import started


def battery(replies, address=ADDRESS):
    bus, table = Smbus(), [replies.get(command) for command in range(0x50)]
    return Host(bus, address=address), SmbusTarget(bus.target, address, table), table


def test_the_hosts_pec_is_the_standard_one():
    assert smbus_hosts.pec(b"123456789") == 0xF4


@pytest.mark.parametrize(
    ("command", "reply", "wire"),
    [
        (0x09, 15750, "863d10"),
        (0x0A, 0xCF2C, "2ccf60"),
        (0x1A, 0x31, "3100da"),
        (0x20, b"\3NXP", "034e5850bc"),
    ],
)
def test_a_reply_is_data_then_pec_then_filler(command, reply, wire):
    host, _, _ = battery({command: reply})
    assert host.raw(command, 255).hex() == wire.ljust(510, "f")


def test_the_pec_covers_the_address_that_is_set():
    host, _, _ = battery({0x09: 15750}, 0x08)
    assert host.word(0x09) == 15750 and Host(host.bus).raw(0x09, 3) is None


@pytest.mark.parametrize("command", [0x30, 0x50, 0xFF])
def test_an_unknown_command_reads_zero_and_shows_in_the_next_status(command):
    host, _, _ = battery({0x16: 0x00C0})
    assert [host.word(command), host.word(0x16), host.word(0x16)] == [0, 0xC3, 0xC0]


def test_writes_are_acknowledged_and_change_nothing():
    host, _, table = battery({0x01: 460, 0x16: 0x00C0})
    before = list(table)
    for command in range(256):
        host.write(bytes((command, 0x34, 0x12)))
    assert table == before and (host.word(0x16), host.word(0x01)) == (0xC0, 460)


@pytest.mark.parametrize("before", [b"", b"\x09\x09", None])
def test_a_read_without_a_command_gets_only_filler(before):
    host, _, _ = battery({0x09: 15750})
    host.word(0x09)
    if before is not None:
        host.bus.write(ADDRESS, before)
    host.bus.start(ADDRESS, True)
    assert [host.bus.receive() for _ in range(3)] == [0xFF] * 3


def test_a_stop_between_command_and_read_is_tolerated():
    host, _, _ = battery({0x09: 15750})
    host.bus.write(ADDRESS, b"\x09")
    host.bus.start(ADDRESS, True)
    assert bytes(host.bus.receive() for _ in range(3)).hex() == "863d10"


def test_the_handler_outlives_a_reply_that_it_cannot_send():
    host, _, _ = battery({0x08: 1.5, 0x09: 15750})
    assert host.raw(0x08, 3) == b"\xff\xff\xff" and host.word(0x09) == 15750


def locked_soak(reads, before=""):
    code = Path(smbus_hosts.__file__).read_text()
    code += f"import micropython as m\n{before}\nprint(soak({reads}, m.heap_lock, m.heap_unlock))"
    with started(code, 4 << 20) as process:
        return process.stdout.read().decode()


@pytest.mark.parametrize("reads", [10_000, pytest.param(100_000, marks=pytest.mark.soak)])
def test_reads_among_broken_ones_are_right_with_the_heap_locked(micropython, reads):
    right, wrong, cut = json.loads(locked_soak(reads))
    assert (right, wrong) == (reads, 0) and cut > reads // 5


def test_the_soak_would_notice_a_handler_that_allocates(micropython):
    spoil = "f = SmbusTarget._choose; SmbusTarget._choose = lambda self: [f][0](self)"
    assert json.loads(locked_soak(100, spoil))[:2] == [0, 100]
