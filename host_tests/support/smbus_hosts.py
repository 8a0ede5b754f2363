"""What two autopilots do on the bus, and a soak. It also runs on MicroPython, where `lock` locks the heap.

The sequences follow PX4's batt_smbus and ArduPilot's AP_BattMonitor_SMBus_Generic.
"""

from bms.drivers.smbus import SmbusTarget
from boards.sim.smbus import Smbus

ADDRESS = 0x0B


def pec(data):
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1 ^ (7 if crc & 0x80 else 0)) & 0xFF
    return crc


def nothing():
    pass


def signed(word):
    return word - 0x10000 if word & 0x8000 else word


class Host:
    def __init__(self, bus, lock=nothing, unlock=nothing, address=ADDRESS):
        self.bus, self.lock, self.unlock, self.address = bus, lock, unlock, address

    def raw(self, command, count):
        data = bytearray(count)
        self.lock()
        try:
            answered = self.bus.read(self.address, command, data, count)
        finally:
            self.unlock()
        return bytes(data) if answered else None

    def checked(self, command, data, size):
        assert data, "no answer"
        head = bytes((self.address << 1, command, self.address << 1 | 1))
        assert data[size] == pec(head + data[:size]), "bad PEC"
        return data[:size]

    def word(self, command):
        return int.from_bytes(self.checked(command, self.raw(command, 3), 2), "little")

    def block(self, command, longest=32):
        data = self.raw(command, longest + 2)
        return self.checked(command, data, 1 + data[0])[1:]

    def write(self, data):
        data += bytes((pec(bytes((self.address << 1,)) + data),))
        self.lock()
        try:
            acknowledged = self.bus.write(self.address, data)
        finally:
            self.unlock()
        assert acknowledged


def px4(host, multiplier=1):
    """Start-up, and one poll."""
    seen = {"manufacturer": host.block(0x20, 21).decode()}
    for name, command in (("serial", 0x1C), ("cycles", 0x17), ("date", 0x1B), ("health", 0x4F)):
        seen[name] = host.word(command)
    host.word(0x0F)
    seen["full_mah"] = host.word(0x10) * multiplier
    for data in (b"\x00\x14\x04", b"\x00\x72\x36", b"\x44\x02\x2e\x00", b"\x44\x02\x60\x00"):
        host.write(data)
    seen["imbalance_mv"] = int.from_bytes(host.block(0x44)[18:20], "little")

    seen["mv"] = host.word(0x09)
    seen["cells_mv"] = [host.word(0x3F - cell) for cell in range(4)]
    seen["out_ma"] = -signed(host.word(0x0A)) * multiplier
    seen["mean_out_ma"] = -signed(host.word(0x0B)) * multiplier
    host.write(b"\x44\x03\x38\x49" + (b"\xce" if seen["mean_out_ma"] > 5000 else b"\xcf"))
    for name, command in (("minutes", 0x11), ("mean_minutes", 0x12), ("pct", 0x0D), ("error_pct", 0x0C)):
        seen[name] = host.word(command)
    seen["left_mah"] = host.word(0x0F) * multiplier
    seen["celsius"] = round(host.word(0x08) / 10 - 273.15)
    return seen


def ardupilot(host):
    """Start-up, and one poll. It learns of PEC from a read without one."""
    seen = {"pec": host.raw(0x1A, 2)[0] >> 4 >= 3, "manufacturer": host.block(0x20).decode()}
    seen["mv"] = host.word(0x09)
    cells = [host.word(command) for command in range(0x3F, 0x33, -1)]
    seen["cells_mv"] = [mv for mv in cells if 0 < mv < 0xFFFF]
    seen["out_ma"] = -signed(host.word(0x0A))
    seen["used_mah"] = host.word(0x10) - host.word(0x0F)
    seen["celsius"] = round(host.word(0x08) / 10 - 273.15)
    seen["serial"], seen["cycles"] = host.word(0x1C), host.word(0x17)
    return seen


def soak(reads, lock=nothing, unlock=nothing):
    """Random reads. Each reply is replaced in mid-read, and one transfer in five is cut off somewhere.

    Returns how many whole reads were right, how many wrong, and how many were cut off.
    """
    bus, replies, state = Smbus(), [0] * 0x16, [1]
    host, data = Host(bus), bytearray(36)
    SmbusTarget(bus.target, ADDRESS, replies)

    def below(limit):
        state[0] = state[0] * 48271 % 2147483647
        return state[0] % limit

    def fresh(command):
        if command % 8:
            return below(0x10000)
        size = below(33)
        return bytes([size] + [below(256) for _ in range(size)])

    right = wrong = cut = 0
    while right + wrong < reads:
        command, bus.late_end = below(len(replies)), below(2)
        old = replies[command] = fresh(command)
        new, wanted = fresh(command), old if isinstance(old, bytes) else old.to_bytes(2, "little")
        whole = len(wanted) + 4  # address, command, address, data, PEC
        steps, stop = whole if below(5) else 1 + below(whole - 1), below(2)
        change_at = 3 + below(len(wanted))
        lock()
        for step in range(steps):
            if step == change_at:
                replies[command] = new
            if step == 1:
                bus.send(command)
            elif step < 3:
                bus.start(ADDRESS, step == 2)
            else:
                data[step - 3] = bus.receive()
        if stop or steps == whole:
            bus.stop()
        unlock()
        if steps < whole:
            cut += 1
            continue
        try:
            assert host.checked(command, bytes(data), len(wanted)) == wanted
            right += 1
        except AssertionError:
            wrong += 1
    return [right, wrong, cut]
