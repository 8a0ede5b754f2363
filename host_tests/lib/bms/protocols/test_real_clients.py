"""pycyphal, yakut and dronecan against `ubms sim --can-port`, in real time."""

import asyncio
import json
import os
import re
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager

import can
import dronecan
import pytest
from dronecan.app.dynamic_node_id import CentralizedServer
from dronecan.app.node_monitor import NodeMonitor
from dronecan.driver.common import AbstractDriver, CANFrame

import cyphal_types
from bms.config.parameters import TABLE
from patience import PATIENCE_S
from peers import param, plain
from ubms.base.errors import BadInput
from ubms.host import interpreter

# Four LiPo cells, held at known voltages, under 5 A.
CELLS_V = [3.8, 3.81, 3.82, 3.83]
SCENARIO = """
duration_s = 6000
pack = {{ cells = 4, soc_pct = 60 }}
settings = {{ n-cells = 4, can-mode = "{mode}", uavcan-legacy-bi-sub-id = 4099 }}
event = [{{ at_s = 1.5, load_a = 5 }}, {forced}]
"""
REGISTERS = {"bms." + parameter.name.replace("-", "_") for parameter in TABLE}
approx = pytest.approx


@contextmanager
def running(arguments, **options):
    with subprocess.Popen([sys.executable, *arguments], text=True, **options) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)  # so that it ends its own children
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()


def board_runtime():
    try:
        interpreter.command()
    except BadInput:
        return "cpython"
    return "micropython"


def bridge(ports, done):
    """Joins the buses of two simulators."""
    with ExitStack() as stack:
        links = [stack.enter_context(socket.create_connection(("127.0.0.1", port))) for port in ports]
        for link in links:
            link.sendall(b"O\r")
        unfinished = dict.fromkeys(links, b"")
        while not done.is_set():
            for link in select.select(links, [], [], 0.1)[0]:
                *lines, unfinished[link] = (unfinished[link] + link.recv(4096)).split(b"\r")
                links[1 - links.index(link)].sendall(b"".join(line + b"\r" for line in lines if line))


@pytest.fixture
def packs(tmp_path):
    """Starts one or two simulators on one bus, and gives its address."""
    with ExitStack() as stack:

        def start(mode, count):
            runtime = board_runtime() if count == 2 else "cpython"
            forced = ", ".join(
                f"{{ at_s = 1.5, force_cell = [{at + 1}, {v}] }}" for at, v in enumerate(CELLS_V)
            )
            ports = []
            for unit in range(count):
                path = tmp_path / f"{unit}.toml"
                path.write_text(SCENARIO.format(mode=mode, forced=forced))
                command = ["-m", "ubms", "sim", str(path), "--can-port", "0", "--runtime", runtime]
                process = stack.enter_context(
                    running(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE)
                )
                ports.append(int(re.search(r"127.0.0.1:(\d+)", process.stdout.readline())[1]))
            if count == 2:
                done = threading.Event()
                thread = threading.Thread(target=bridge, args=(ports, done))
                thread.start()
                stack.callback(thread.join)
                stack.callback(done.set)
            return f"socket://127.0.0.1:{ports[0]}"

        yield start


@pytest.fixture
def cyphal_bus(packs, monkeypatch):
    cyphal_types.compile_once()
    monkeypatch.setenv("UAVCAN__CAN__MTU", "8")
    monkeypatch.setenv("UAVCAN__CAN__BITRATE", "1000000 1000000")
    monkeypatch.setenv("UAVCAN__NODE__ID", "100")
    return lambda count: monkeypatch.setenv("UAVCAN__CAN__IFACE", "slcan:" + packs("cyphal", count))


@pytest.mark.xdist_group("cyphal")
def test_pycyphal_allocates_two_packs_reads_lists_changes_saves_and_restarts(cyphal_bus):
    cyphal_bus(2)
    asyncio.run(asyncio.wait_for(with_pycyphal(), PATIENCE_S))


async def with_pycyphal():
    import pycyphal.application
    from pycyphal.application.plug_and_play import CentralizedAllocator
    from pycyphal.application.register import Natural8, Value, ValueProxy

    # isort: split
    import legacy.equipment.power
    import reg.udral.physics.electricity
    import reg.udral.service.battery as battery
    import uavcan.node
    import uavcan.node.port
    import uavcan.register

    async def hear(kind, *subject, wanted=lambda message, source: source == pack):
        subscriber = node.make_subscriber(kind, *subject)
        async for message, transfer in subscriber:
            if wanted(message, transfer.source_node_id):
                subscriber.close()
                return message

    clients = {}

    async def call(kind, *fields):
        if kind not in clients:
            clients[kind] = node.make_client(kind, pack)
            clients[kind].response_timeout = 5
        while not (result := await clients[kind].call(kind.Request(*fields))):
            pass
        return result[0]

    async def access(name, value=None):
        return ValueProxy((await call(uavcan.register.Access_1, uavcan.register.Name_1(name), value)).value)

    with pycyphal.application.make_node(uavcan.node.GetInfo_1.Response(name="org.ubms.test")) as node:
        CentralizedAllocator(node)
        ids = set()
        await hear(uavcan.node.Heartbeat_1, wanted=lambda _, source: ids.add(source) or len(ids - {100}) == 2)
        pack = max(ids)
        await hear(uavcan.node.Heartbeat_1, wanted=lambda beat, source: source == pack and beat.uptime >= 4)
        slow = asyncio.gather(hear(battery.Parameters_0, 4098), hear(uavcan.node.port.List_1))
        source, status, old = await asyncio.gather(
            hear(reg.udral.physics.electricity.SourceTs_0, 4096),
            hear(battery.Status_0, 4097),
            hear(legacy.equipment.power.BatteryInfo_1, 4099),
        )
        power = source.value.power
        assert (power.current.ampere, power.voltage.volt) == approx((-5, sum(CELLS_V)), rel=0.01)
        assert source.value.energy.joule / source.value.full_energy.joule == approx(0.6, abs=0.05)
        assert list(status.cell_voltages) == approx(CELLS_V, abs=0.005)
        assert (status.heartbeat.readiness.value, status.heartbeat.health.value, status.error.value) == (
            3,
            0,
            0,
        )
        assert (old.current, old.state_of_charge_pct) == approx((-5, 60), rel=0.08)
        assert (await call(uavcan.node.GetInfo_1)).name.tobytes() == b"org.ubms.battery"

        names = []
        while name := (await call(uavcan.register.List_1, len(names))).name.name.tobytes().decode():
            names.append(name)
        assert set(names) >= REGISTERS | {"uavcan.node.id", "uavcan.pub.energy_source.type"}
        assert all(re.fullmatch(r"[a-z0-9_]+(\.[a-z0-9_]+)+", name) for name in names)
        assert float(await access("bms.v_cell2")) == approx(CELLS_V[1], abs=0.005)
        ratings, ports = await slow
        assert (ratings.series_cell_count, ratings.charge_voltage.volt) == approx((4, 16.8))
        assert [it.value for it in ports.publishers.sparse_list] == [4096, 4097, 4098, 4099, 7509, 7510, 8184]

        assert int(await access("bms.batt_id", Value(natural8=Natural8([7])))) == 7
        before = (await hear(uavcan.node.Heartbeat_1)).uptime
        for command in (65530, 65535):
            assert (await call(uavcan.node.ExecuteCommand_1, command)).status == 0
        await hear(
            uavcan.node.Heartbeat_1, wanted=lambda beat, source: source == pack and beat.uptime < before
        )
        assert int(await access("bms.batt_id")) == 7


@pytest.mark.soak
@pytest.mark.xdist_group("cyphal")
def test_yakut_allocates_reads_lists_changes_saves_and_restarts(cyphal_bus, tmp_path):
    cyphal_bus(1)
    with ExitStack() as stack:

        def start(node_id, line, stdout=subprocess.PIPE):
            command = ["-m", "yakut", "--format", "json", *line.split()]
            environment = os.environ | {"UAVCAN__NODE__ID": str(node_id)}
            return stack.enter_context(running(command, env=environment, stdout=stdout, cwd=tmp_path))

        def result(process):
            output = process.communicate(timeout=PATIENCE_S)[0]
            assert process.returncode == 0
            return json.loads(output or "null")

        def beats():
            for line in heartbeats.stdout:
                beat = json.loads(line)["7509"]
                if not 100 <= beat["_meta_"]["source_node_id"] <= 110:
                    yield beat["_meta_"]["source_node_id"], beat["uptime"]

        start(100, "monitor --plug-and-play nodes.db", subprocess.DEVNULL)
        heartbeats = start(101, "sub --with-metadata uavcan.node.Heartbeat.1.0")
        deadline = threading.Timer(PATIENCE_S, heartbeats.kill)
        deadline.start()
        stack.callback(deadline.cancel)
        pack, _ = next(beats())
        reading = start(102, "sub 4097:reg.udral.service.battery.Status.0.2 -N 1")
        listing = start(103, f"register-list {pack} --timeout {PATIENCE_S}")
        assert result(
            start(104, f"register-access {pack} bms.v_cell_ov 4.15 --timeout {PATIENCE_S}")
        ) == approx(4.15)
        assert result(reading)["4097"]["cell_voltages"] == approx(CELLS_V, abs=0.005)
        assert set(result(listing)) >= REGISTERS
        for command in ("store", "restart"):
            assert (
                result(start(105, f"execute-command {pack} {command} --timeout {PATIENCE_S}"))["status"] == 0
            )
        before = 0
        for _, uptime in beats():
            if uptime < before:
                break
            before = uptime
        assert result(start(106, f"register-access {pack} bms.v_cell_ov --timeout {PATIENCE_S}")) == approx(
            4.15
        )


class Link(AbstractDriver):
    """The library's own drivers cannot open a socket, or hang on a quiet bus."""

    def __init__(self, channel):
        super().__init__()
        self.bus = can.Bus(interface="slcan", channel=channel, bitrate=1000000, sleep_after_open=0)

    def send_frame(self, frame):
        self.bus.send(can.Message(arbitration_id=frame.id, data=frame.data, is_extended_id=frame.extended))

    def receive(self, timeout=None):
        message = self.bus.recv(timeout)
        return message and CANFrame(message.arbitration_id, message.data, message.is_extended_id)

    def close(self):
        self.bus.shutdown()


@pytest.mark.xdist_group("dronecan")
def test_dronecan_allocates_two_packs_reads_lists_changes_saves_and_restarts(packs, request):
    node = dronecan.node.Node(Link(packs("dronecan", 2)), node_id=100)
    request.addfinalizer(node.close)
    CentralizedServer(node, NodeMonitor(node))
    protocol = dronecan.uavcan.protocol
    kinds = protocol.NodeStatus, dronecan.uavcan.equipment.power.BatteryInfo
    status, info, aux = {}, {}, {}
    for kind, heard in zip(
        (*kinds, dronecan.ardupilot.equipment.power.BatteryInfoAux), (status, info, aux), strict=True
    ):
        node.add_handler(
            kind, lambda event, to=heard: to.update({event.transfer.source_node_id: event.message})
        )

    def until(condition):
        end = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < end
            node.spin(0.005)

    def call(payload):
        events = []
        node.request(payload, pack, events.append, timeout=PATIENCE_S)
        until(lambda: events)
        return events[0].response

    until(lambda: len(status) == len(aux) == 2 and min(it.uptime_sec for it in status.values()) >= 5)
    pack = max(status)
    assert (info[pack].current, info[pack].voltage) == approx((5, sum(CELLS_V)), rel=0.01)
    assert info[pack].state_of_charge_pct == approx(60, abs=5)
    assert list(aux[pack].voltage_cell) == approx(CELLS_V, abs=0.005)
    assert call(protocol.GetNodeInfo.Request()).name.decode() == "org.ubms.battery"

    listed = {}
    while (answer := call(param.GetSet.Request(index=len(listed)))).name:
        listed[answer.name.decode()] = answer
    others = ["state", "faults", "refusal", "BMS_RESET_FAULT", "dronecan-aux", "dronecan-info"]
    assert list(listed) == [it.name for it in TABLE] + others
    period = listed["t-meas"]
    assert [plain(it) for it in (period.default_value, period.min_value, period.max_value)] == [
        1000,
        100,
        10000,
    ]

    assert plain(call(param.GetSet.Request(name="batt-id", value=param.Value(integer_value=7))).value) == 7
    assert call(param.ExecuteOpcode.Request(opcode=0)).ok
    assert not call(protocol.RestartNode.Request(magic_number=1)).ok
    before = status[pack].uptime_sec
    assert call(protocol.RestartNode.Request(magic_number=0xACCE551B1E)).ok
    until(lambda: status[pack].uptime_sec < before)
    assert plain(call(param.GetSet.Request(name="batt-id")).value) == 7
