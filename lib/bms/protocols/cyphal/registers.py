"""The standard registers, and every parameter as `bms.` and its name with underscores."""

from micropython import const

from bms.config.parameters import LEARNED, SAVED, TABLE, WRITABLE, Parameter
from bms.protocols.cyphal.node import LAST_SUBJECT, READINESS, SUBJECTS
from bms.protocols.cyphal.values import BITS, EMPTY, RAW, STRING
from bms.protocols.notices import clipped
from bms.protocols.remote import TEXTS, Remote, decoded

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.config.parameters import Value
    from bms.protocols.cyphal.values import Content

_MUTABLE = const(1)
_PERSISTENT = const(2)
_UINT32 = const(9)
_UINT16 = const(10)
_UNSET = const(65535)
_TAGS = {"text": STRING, "bool": BITS, "int32": 5, "uint64": 8, "uint16": _UINT16, "uint8": 11, "float": 13}
_READINESS_ID = const("uavcan.sub.readiness.id")
_READINESS_TYPE = const("uavcan.sub.readiness.type")
_NODE = ("uavcan.node.id", "uavcan.node.description", "uavcan.can.bitrate", _READINESS_ID, _READINESS_TYPE)
# In the order of SUBJECTS.
_PORTS = ("energy_source", "battery_status", "battery_parameters", "battery_info")
_TYPES = (
    "reg.{}.physics.electricity.SourceTs.0.1",
    "reg.{}.service.battery.Status.0.2",
    "reg.{}.service.battery.Parameters.0.3",
    "legacy.equipment.power.BatteryInfo.1.0",
)
_UNKNOWN = (0, EMPTY, ())


def name_at(index: int) -> str:
    """Empty past the end."""
    if index < len(_NODE):
        return _NODE[index]
    index -= len(_NODE)
    if index < 2 * len(_PORTS):
        return "uavcan.pub." + _PORTS[index // 2] + (".type" if index % 2 else ".id")
    index -= 2 * len(_PORTS)
    if index < len(TABLE):
        return "bms." + TABLE[index].name.replace("-", "_")
    index -= len(TABLE)
    return "bms." + TEXTS[index] if index < len(TEXTS) else ""


def access(remote: Remote, name: str, tag: int, content: "Content") -> tuple:
    """Writes unless the tag is EMPTY. Returns the flags, tag and content that the register then has."""
    if name == "uavcan.node.id":
        return _identifier(remote, "uavcan-node-static-id", 127, 255, tag, content)
    if name == "uavcan.can.bitrate":
        return _bitrate(remote, tag, content)
    if name == _READINESS_ID:
        return _identifier(remote, READINESS, LAST_SUBJECT, _UNSET, tag, content)
    if name == _READINESS_TYPE:
        return _PERSISTENT, STRING, b"reg.udral.service.common.Readiness.0.1"
    if name == "uavcan.node.description":
        name = "bms.uavcan_description"
    if name.startswith("uavcan.pub."):
        port_name, _, field = name[11:].partition(".")
        port = _PORTS.index(port_name) if port_name in _PORTS else -1
        if port >= 0 and field == "id":
            return _identifier(remote, SUBJECTS[port], LAST_SUBJECT, _UNSET, tag, content)
        if port >= 0 and field == "type":
            namespace = "drone" if remote.read("uavcan-nxp-layout") else "udral"
            return _PERSISTENT, STRING, _TYPES[port].format(namespace).encode()
    if not name.startswith("bms."):
        return _UNKNOWN
    if name[-1] in "<>=":
        return _bound(remote.lookup(name[4:-1]), name[-1])
    parameter = remote.lookup(name[4:])
    if not parameter:
        return _UNKNOWN
    if tag != EMPTY:
        remote.write({parameter.name: _single(tag, content)})
    flags = _MUTABLE * bool(parameter.flags & WRITABLE) | _PERSISTENT * bool(
        parameter.flags & (SAVED | LEARNED)
    )
    return _typed(flags, parameter, remote.read(parameter.name))


def _single(tag: int, content: "Content") -> "float | str | None":
    """None, which every parameter refuses, if it is neither a text nor one number."""
    if tag <= RAW:
        return decoded(content)
    return content[0] if len(content) == 1 else None


def _typed(flags: int, parameter: Parameter, value: "Value") -> tuple:
    tag = _TAGS[parameter.kind]
    return flags, tag, clipped(value, 256) if tag == STRING else (value,)


def _bound(parameter: "Parameter | None", suffix: str) -> tuple:
    """A name followed by <, > or = is the maximum, minimum or default."""
    if not parameter or not parameter.flags & WRITABLE or (parameter.kind == "text" and suffix != "="):
        return _UNKNOWN
    value = parameter.default if suffix == "=" else parameter.high if suffix == "<" else parameter.low
    return _typed(_PERSISTENT, parameter, value)


def _identifier(remote: Remote, name: str, last: int, unset: int, tag: int, content: "Content") -> tuple:
    if tag != EMPTY:
        value = _single(tag, content)
        remote.write({name: unset if isinstance(value, int) and last < value <= _UNSET else value})
    value = remote.read(name)
    return _MUTABLE | _PERSISTENT, _UINT16, (value if value <= last else _UNSET,)


def _bitrate(remote: Remote, tag: int, content: "Content") -> tuple:
    """Arbitration and data. Equal rates mean classic CAN."""
    if tag != EMPTY:
        nominal, data = content if tag > BITS and len(content) == 2 else (None, None)
        wishes = {"uavcan-bitrate": nominal, "uavcan-fd-mode": int(nominal != data)}
        if nominal != data:
            wishes["uavcan-fd-bitrate"] = data
        remote.write(wishes)
    nominal = remote.read("uavcan-bitrate")
    data = remote.read("uavcan-fd-bitrate") if remote.read("uavcan-fd-mode") else nominal
    return _MUTABLE | _PERSISTENT, _UINT32, (nominal, data)
