"""The model against TI's manual, with bytes written by hand. No driver takes part."""

import struct

import pytest

from boards.sim.clock import CLOCK
from bq_bench import Chip

CHG, DSG, PDSG = 1, 4, 8


class Host(Chip):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.model.adc.noisy = False
        self.wait(300)

    def send(self, transfers):
        """As in `3E 61 92 8C; 60 80 05`. Returns whether every byte was acknowledged."""
        frames = [bytes.fromhex(text) for text in transfers.split(";")]
        taken = all(self.i2c.writeto(8, frame) == len(frame) for frame in frames)
        self.wait(2)
        return taken

    def read(self, register, count):
        data = bytearray(count)
        self.i2c.writeto(8, bytes([register]), False)
        self.i2c.readfrom_into(8, data)
        return data.hex(" ").upper()

    def number(self, register, form="<h"):
        return struct.unpack(form, bytes.fromhex(self.read(register, struct.calcsize(form))))[0]

    def store(self, address, data):
        message = struct.pack("<H", address) + bytes.fromhex(data)
        self.send(f"3E {message.hex()}; 60 {255 - sum(message) % 256:02x} {len(message) + 2:02x}")

    def recall(self, address, count):
        self.send("3E " + struct.pack("<H", address).hex())
        return self.read(0x40, count)

    def configured(self, settings=None):
        """With the MOSFETs on, no SLEEP, and the short-circuit trip at 100 mV."""
        self.send("3E 90 00")
        for address, data in ({0x9234: "80 28", 0x9286: "05"} | (settings or {})).items():
            self.store(address, data)
        self.send("3E 92 00")
        self.send("3E 22 00")
        self.wait(300)
        return self


def test_known_answers_of_direct_commands():
    host = Host()
    host.change(force={1: 3.7})
    host.wait(63)
    assert host.read(0x14, 2) == "74 0E"
    assert host.read(0x66, 2) == "00 F8" and host.send("66 82 F0") and host.read(0x66, 2) == "82 F0"


def test_known_answers_with_crc():
    host = Host(quirks=["starts_with_crc"])
    host.change(force={1: 2.92})
    host.wait(63)
    assert host.read(0x14, 4) == "68 33 0B 31"
    assert not host.send("3E 22 64 00 00") and not host.send("3E 22 00")
    host.wait(250)
    assert not host.model.fets
    assert host.send("3E 22 63 00 00")
    host.wait(250)
    assert host.model.fets == CHG | DSG


def test_known_device_number():
    host = Host(inputs=10)
    host.i2c.writeto(8, bytes.fromhex("3E 01 00"))
    assert host.read(0x3E, 2) == "FF FF"
    host.wait(0.4)
    assert [host.read(at, 2) for at in (0x3E, 0x40, 0x60)] == ["01 00", "94 76", "F4 06"]


@pytest.mark.parametrize(
    "transfers",
    [
        "3E 80 91 7A 30; 60 44 06",
        "3E 61 92 8C; 60 80 05",
        "3E 04 93 07 80; 60 E1 06",
        "3E A8 91 55 30 F2 40; 60 0F 08",
        "3E AC 91 4D C7 09 4A; 60 5B 08",
    ],
)
def test_known_writes_land_and_a_wrong_checksum_drops_them(transfers):
    host = Host()
    message = bytes.fromhex(transfers.split(";")[0])
    address, data = message[1] | message[2] << 8, message[3:].hex(" ").upper()
    host.send("3E 90 00")
    host.send(transfers[:-5] + "00" + transfers[-3:])
    assert host.recall(address, len(message) - 3) != data
    host.send(transfers)
    assert host.recall(address, len(message) - 3) == data


def test_known_block_of_charge_and_the_diode_protection():
    host = Host().configured()
    host.send("3E 97 00 0C; 60 5C 05")
    assert host.read(0x7F, 1) == "04"
    host.change(load_a=5)
    host.wait(250)
    assert host.model.fets == CHG | DSG
    host.change(load_a=0)
    host.wait(250)
    assert host.model.fets == DSG


def test_known_balancing_times_out_after_20_s():
    host = Host(16).configured()
    host.send("3E 83 00 01 80; 60 FB 06")
    host.wait(1000)
    assert host.recall(0x0083, 2) == "01 80"
    host.wait(18_900)
    assert host.model.bleeding == 0x8001
    host.wait(400)
    assert host.model.bleeding == 0


def test_an_unplugged_cell_thermistor_stops_balancing():
    host = Host(16).configured()
    host.change(thermistor_stuck_v=5.0)
    host.wait(250)
    host.send("3E 83 00 01 80; 60 FB 06")
    host.wait(1500)
    assert host.model.bleeding == 0


def test_config_update_opens_the_mosfets_and_clears_por():
    host = Host()
    assert host.number(0x12) & 0x0309 == 0x0108
    host.configured()
    assert host.number(0x12) & 9 == 0 and host.model.fets == CHG | DSG
    host.send("3E 90 00")
    assert host.number(0x12) & 1 and not host.model.fets


def test_fet_enable_toggles():
    host = Host().configured()
    host.send("3E 22 00")
    assert not host.model.fets and host.recall(0x0057, 2) == "40 00"


def test_the_default_unit_saturates_at_32_a():
    host = Host().configured()
    host.change(load_a=150)
    host.wait(3)
    assert host.number(0x3A) == -32768


def test_a_short_circuit_clears_itself_after_5_s():
    host = Host().configured()
    start_us = CLOCK.us
    host.change(load_a=400)
    host.wait(1)
    assert host.switched[-1] == (start_us + 15, 0) and host.read(0x03, 1) == "80"
    host.change(load_a=0)
    host.wait(4900)
    assert not host.model.fets
    host.wait(1400)
    assert host.model.fets == CHG | DSG


def test_another_mapping_delays_the_cut():
    host = Host().configured({0x9269: "E0"})
    host.change(load_a=400)
    host.wait(5)
    assert host.model.fets & DSG
    host.wait(250)
    assert not host.model.fets


def test_an_overcurrent_clears_only_under_charge():
    host = Host().configured({0x9261: "A8"})
    host.change(load_a=30)  # 9 mV, against the default of 8
    host.wait(9)
    assert host.read(0x02, 2) == "20 00"
    host.wait(1)
    assert host.read(0x02, 2) == "00 20" and host.model.fets == CHG
    host.change(load_a=0)
    host.wait(20_000)
    assert host.model.fets == CHG
    host.change(charger=[2, 17])
    host.wait(4500)
    assert host.read(0x03, 1) == "00"


def test_temperature_faults_open_what_they_are_mapped_to():
    host = Host().configured({0x9262: "01"})
    host.change(temp_c=-5)
    host.wait(3300)
    assert host.read(0x05, 1) == "01" and host.model.fets == DSG
    host.change(temp_c=6)
    host.wait(4300)
    assert host.model.fets == CHG | DSG


def test_by_default_it_sleeps_with_charge_off_and_old_readings():
    host = Host()
    host.send("3E 22 00")
    host.wait(14_800)
    assert host.number(0x12) < 0 and host.model.fets == DSG
    before = host.read(0x14, 2)
    host.change(force={1: 3.7})
    host.wait(4000)
    assert host.read(0x14, 2) == before
    host.wait(1000)
    assert host.read(0x14, 2) == "74 0E"


def test_by_default_a_low_stack_shuts_it_down_and_all_is_lost():
    host = Host().configured()
    host.change(force=dict.fromkeys((1, 2, 3, 4), 1.4))
    host.wait(2500)
    with pytest.raises(OSError):
        host.read(0x12, 2)
    host.change(charger=[1, 16])
    host.wait(300)
    assert host.number(0x12) & 8 and host.recall(0x9286, 1) == "00"


def test_the_charge_count_follows_capacity_gain():
    gains = {0x91A8: struct.pack("<ff", 7.5684 / 0.3, 7.5684 / 0.3 * 298261.6178).hex(), 0x9303: "06"}
    host = Host().configured(gains)
    host.change(load_a=36)
    host.wait(1000)
    host.send("3E 82 00")
    host.wait(10_000)
    whole, fraction, seconds = struct.unpack("<iII", bytes.fromhex(host.recall(0x0076, 12)))
    assert whole + fraction / 2**32 == pytest.approx(0.5 - 10, abs=0.01) and seconds == 10


def test_reading_checksum_and_length_together_loads_the_next_block():
    host = Host()
    host.recall(0x9261, 1)
    host.read(0x60, 2)
    host.wait(1)
    assert host.read(0x3E, 2) == "81 92"


def test_an_unknown_quirk_is_refused():
    with pytest.raises(ValueError, match="unknown BQ769x2 quirk: typo"):
        Chip(quirks=["typo"])
