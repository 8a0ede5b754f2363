"""ArduPilot's BatteryTag: the pack's serial number, and a record of its use."""

from struct import pack

from micropython import const

from bms.protocols import condition
from bms.shared.store import Store

_MOST = const(0x3FFF_FFFF)  # of the three learned values


class BatteryTag:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.utc_us = b""  # the payload of a GlobalTime message, if one has come since the last count
        self._armed_s = 0
        self._is_dated = False

    def count_second(self) -> None:
        """The learned values change only twice in a flight, since each change is written to the flash."""
        store, utc_us, self.utc_us = self._store, self.utc_us, b""
        values = store.values
        if store.arming.until_s > store.uptime.s:
            self._armed_s += 1
            if any(utc_us) and not self._is_dated:  # a time of 0 is unknown
                self._is_dated = True
                values["t-last-armed"] = min(int.from_bytes(utc_us, "little") // 60_000_000, _MOST)
                values["t-first-armed"] = values["t-first-armed"] or values["t-last-armed"]
        elif self._armed_s:
            values["t-armed"] = min(values["t-armed"] + self._armed_s, _MOST)
            self._armed_s, self._is_dated = 0, False

    def payload(self, unique_id_crc: int) -> bytes:
        store = self._store
        return pack(
            "<IIfIII",
            (store["model-id"] or store.scan.serial_number or unique_id_crc) & 0xFFFF_FFFF,
            condition.cycles(store),
            (store["t-armed"] + self._armed_s) / 3600,
            round(1000 * store["a-factory"]),
            store["t-first-armed"],
            store["t-last-armed"],
        )
