"""Holds the nodes to vectors/cyphal.json and dronecan.json. Written for MicroPython as well as CPython."""

import json
import struct

from bms.protocols import battery_info, floats, transfers
from bms.protocols.cyphal import allocation, layouts, services, values
from bms.protocols.cyphal import node as cyphal
from bms.protocols.dronecan import extras
from bms.protocols.dronecan import layouts as v0_layouts
from bms.protocols.dronecan import node as dronecan
from bms.protocols.dronecan import services as v0_services
from bms.protocols.dronecan import values as v0_values
from bms.shared.store import Store

UNIQUE_ID = bytes(range(16))
VALUE_KINDS = """empty string unstructured bit integer64 integer32 integer16 integer8
natural64 natural32 natural16 natural8 real64 real32 real16"""
INFO_FIGURES = """temperature voltage current average_power_10sec remaining_capacity_wh
full_charge_capacity_wh hours_to_full_charge"""


def finish(job):
    try:
        while True:
            next(job)
    except StopIteration as stop:
        return stop.value


def same(ours, theirs):
    assert ours == theirs, (ours, theirs)


def frames_of(vector):
    return int(vector["frames"][0][:8], 16), [bytes.fromhex(text[9:]) for text in vector["frames"]]


def flat(value):
    """Unwraps the structures that hold one field."""
    if isinstance(value, dict) and len(value) == 1:
        return flat(list(value.values())[0])
    return [flat(item) for item in value] if isinstance(value, list) else value


def pick(fields, names):
    return tuple(flat(fields[name]) for name in names.split())


def volts(cells_v, payload):
    finish(floats.add_volts(payload, [round(1000 * cell) for cell in cells_v]))
    return payload


def info_fields(f):
    return (
        tuple(float(f[name]) for name in INFO_FIGURES.split()),
        f["status_flags"],
        pick(f, "state_of_health_pct state_of_charge_pct state_of_charge_pct_stdev"),
        f["battery_id"],
        f["model_instance_id"],
        f["model_name"].encode(),
    )


def register_value(value):
    kind, content = list(value)[0], flat(value)
    return VALUE_KINDS.split().index(kind), content.encode() if kind == "string" else list(content)


def cyphal_payload(vector):
    """What we send for these fields; for a request, checks what we read from it."""
    f, name, nxp = vector["fields"], vector["type"].split(".")[-3], "reg.drone" in vector["type"]
    payload = bytes.fromhex(vector["payload"])
    if vector["kind"] == "request":
        if name == "Access":
            register, tag, content = services.access_request(payload)
            same((register, (tag, list(content))), (flat(f["name"]), register_value(f["value"])))
        return payload
    if name == "Heartbeat":
        return layouts.heartbeat(*pick(f, "uptime health mode vendor_specific_status_code"))
    if name == "SourceTs":
        source = f["value"]
        return layouts.energy_source(
            *pick(source["power"], "current voltage") + pick(source, "energy full_energy")
        )
    if name == "Status":
        head = pick(f["heartbeat"], "readiness health") + tuple(flat(f["temperature_min_max"]))
        head += pick(f, "available_charge error") + (len(f["cell_voltages"]),)
        return volts(f["cell_voltages"], layouts.status(nxp, *head))
    if name == "Parameters":
        ratings = pick(f, "unique_id mass design_capacity") + tuple(flat(f["design_cell_voltage_min_max"]))
        ratings += pick(f, "discharge_current discharge_current_burst charge_current charge_current_fast")
        ratings += pick(f, "charge_termination_threshold charge_voltage")
        rest = pick(f, "state_of_health_pct technology nominal_voltage")
        made_s, text = f.get("unix_manufacture_time"), f.get("name", "").encode()
        return layouts.parameters(nxp, ratings, f["cycle_count"], 4, rest, made_s, text)
    if name == "BatteryInfo":
        return battery_info.cyphal(*info_fields(f))
    if name == "GetInfo":
        versions = [pick(f[part + "_version"], "major minor") for part in ("hardware", "software")]
        revision, unique_id = f["software_vcs_revision_id"], bytes(f["unique_id"])
        return services.info(versions[0], versions[1], revision, unique_id, f["name"].encode())
    if "port.List" in vector["type"]:
        return layouts.port_list(f["publishers"], f["servers"])
    if name == "List":
        return services.counted(flat(f["name"]).encode())
    if name == "Access":
        tag, content = register_value(f["value"])
        read = values.decode(payload[8:])
        same((read[0], list(read[1])), (tag, list(content)))
        return services.access_response(f["mutable"] + 2 * f["persistent"], tag, content)
    if name == "ExecuteCommand":
        return bytes((f["status"],)) + services.counted(f["output"].encode())
    same(name, "NodeIDAllocationData")  # played to a whole node, below
    return payload


def parameter_value(value):
    kind, content = list(value.items())[0]
    if kind == "string_value":
        return content.encode()
    return None if kind == "empty" else bool(content) if kind == "boolean_value" else content


def node_status(f):
    return v0_layouts.node_status(*pick(f, "uptime_sec health mode sub_mode vendor_specific_status_code"))


def dronecan_payload(vector):
    f, name, payload = vector["fields"], vector["type"].split(".")[-1], bytes.fromhex(vector["payload"])
    if name == "GetSet" and vector["kind"] == "request":
        same(v0_values.request(payload), (f["index"], parameter_value(f["value"]), f["name"].encode()))
    if vector["kind"] == "request" or name in ("Allocation", "ExecuteOpcode", "RestartNode"):
        return payload  # played to a whole node, below
    if name == "GetSet":
        four = [parameter_value(f[key + "value"]) for key in ("", "default_", "max_", "min_")]
        return v0_values.response(*four + [f["name"].encode()])
    if name == "NodeStatus":
        return node_status(f)
    if name == "GetNodeInfo":
        soft, hard = f["software_version"], f["hardware_version"]
        versions = pick(soft, "major minor"), soft["vcs_commit"], pick(hard, "major minor")
        return v0_services.info(
            node_status(f["status"]), *versions + (bytes(hard["unique_id"]), f["name"].encode())
        )
    if name == "BatteryInfo":
        return battery_info.dronecan(*info_fields(f))
    if name == "BatteryInfoAux":
        head = v0_layouts.aux_head(flat(f["timestamp"]), len(f["voltage_cell"]))
        tail = pick(
            f, "cycle_count over_discharge_count max_current nominal_voltage is_powering_off battery_id"
        )
        return volts(f["voltage_cell"], head) + v0_layouts.aux_tail(*tail)
    if name == "BatteryContinuous":
        rest = pick(f, "current voltage state_of_charge slot_id capacity_consumed status_flags")
        return extras.continuous(pick(f, "temperature_cells temperature_pcb temperature_other"), *rest)
    if name == "BatteryPeriodic":
        return extras.periodic(
            tuple(text.encode() for text in pick(f, "name serial_number manufacture_date")),
            f["design_capacity"],
            f["cells_in_series"],
            pick(
                f,
                "nominal_voltage discharge_minimum_voltage charging_minimum_voltage charging_maximum_voltage",
            ),
            pick(f, "charging_maximum_current discharge_maximum_current discharge_maximum_burst_current"),
            pick(f, "full_charge_capacity cycle_count state_of_health"),
        )
    same(name, "BatteryCells")
    return extras.cells(volts(f["voltages"], bytearray()), f["index"])


def check_framing(vector, payload, seed, mtu):
    same(bytes(payload).hex(), vector["payload"])
    can_id, theirs = frames_of(vector)
    same(
        [bytes(frame) for frame in finish(transfers.frames(payload, vector["transfer_id"], seed, mtu))],
        theirs,
    )
    receiver = transfers.Receiver()
    taken = [receiver.take(can_id, memoryview(frame), seed, not vector["source"]) for frame in theirs][-1]
    same((bytes(taken[: len(payload)]), sum(taken[len(payload) :]), receiver.dropped), (bytes(payload), 0, 0))


class Wire:
    """A node with nothing around it but commands that always succeed."""

    def __init__(self, protocol, settings):
        store = Store()
        store.values.update(settings)
        self.sent, self.obeyed = [], []
        self.node = protocol.Node(store, self, self, UNIQUE_ID)

    def __getattr__(self, command):
        return lambda *arguments: self.obeyed.append(command) or True

    def put(self, can_id, frames, ttl_ms):
        self.sent.append((can_id, [bytes(frame) for frame in frames]))

    def play(self, vector):
        can_id, frames = frames_of(vector)
        for frame in frames:
            self.node.receive(can_id, True, memoryview(frame))

    def next(self, mask=0):
        """The next transfer whose ID has these bits."""
        for _ in range(1000):
            self.node.step(5)
            while self.sent:
                transfer = self.sent.pop(0)
                if transfer[0] & mask == mask:
                    return transfer
        raise AssertionError("silence")


def check_cyphal(document):
    checks, named = document["checks"], {vector["name"]: vector for vector in document["vectors"]}
    same(transfers.crc16(b"123456789", 0xFFFF), int(checks["crc16_of_ascii_123456789"], 16))
    same(
        struct.unpack("<Q", finish(allocation.crc64(b"123456789")))[0],
        int(checks["crc64we_of_ascii_123456789"], 16),
    )
    for vector in document["vectors"]:
        check_framing(vector, cyphal_payload(vector), transfers.CYPHAL, vector["mtu"])
        if vector["kind"] == "message" and vector["source"]:
            same(cyphal.message_id(*pick(vector, "priority port_id source")), frames_of(vector)[0])
    for fd, request, response in ((0, "v1_request", "v1_response"), (1, "v2_request_fd", "v2_response_fd")):
        wire = Wire(cyphal, {"uavcan-fd-mode": fd})
        same(wire.next(), frames_of(named["pnp_" + request]))
        wire.play(named["pnp_" + response])
        same(wire.next()[0] & 127, 125)
    for request, response, obeyed in (
        ("register_list_request", "register_list_end", []),
        ("register_read", "register_response_natural16", []),
        ("execute_store_request", "execute_bad_command_response", ["save_at_rest"]),
        ("get_info_request", "get_info_response", []),
    ):
        wire = Wire(cyphal, {"uavcan-node-static-id": 42})
        wire.play(named[request])
        answer, theirs = wire.next(1 << 25), frames_of(named[response])
        same((answer[0], wire.obeyed), (theirs[0], obeyed))
        if request.startswith("register"):
            same(answer, theirs)
    return len(named)


def check_dronecan(document):
    named = {vector["name"]: vector for vector in document["vectors"]}
    for vector in document["vectors"]:
        kind = document["types"][vector["type"]]
        seed = (dronecan.MESSAGE_SEEDS if vector["kind"] == "message" else dronecan.SERVICE_SEEDS)[kind["id"]]
        same(seed, transfers.crc16(int(kind["signature"], 16).to_bytes(8, "little"), 0xFFFF))
        check_framing(vector, dronecan_payload(vector), seed, 8)
    wire, discriminator = Wire(dronecan, {}), 0x3FFF << 10
    for stage in "123":
        ours, theirs = wire.next(), frames_of(named["allocation_request_" + stage])
        same((ours[0] | discriminator, ours[1]), (theirs[0] | discriminator, theirs[1]))
        wire.play(named["allocation_response_" + stage])
    same(wire.next()[0], frames_of(named["node_status"])[0] - 42 + 125)
    for request, response, obeyed in (
        ("param_get_by_index", "param_response_unknown", []),
        ("opcode_save_request", "opcode_response", ["save_at_rest"]),
        ("opcode_erase_request", "opcode_response", ["factory_reset"]),
        ("restart_request", "restart_response", ["check"]),
    ):
        wire = Wire(dronecan, {"dronecan-node-static-id": 42})
        wire.play(named[request])
        same((wire.next(0x80), wire.obeyed), (frames_of(named[response]), obeyed))
    return len(named)


def check(folder):
    with open(folder + "/cyphal.json") as first, open(folder + "/dronecan.json") as second:
        return check_cyphal(json.load(first)), check_dronecan(json.load(second))
