"""The wires of a board: from which pin of the MCU, to which signal of which part."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ubms.base.errors import BadInput
from ubms.deploy.sources import Board, read_source
from ubms.wiring.tracing import StandIn, Tracer, named_arguments

# The Pico's header, from pin 1 to pin 40.
PICO_HEADER = (
    *("GP0", "GP1", "GND", "GP2", "GP3", "GP4", "GP5", "GND", "GP6", "GP7"),
    *("GP8", "GP9", "GND", "GP10", "GP11", "GP12", "GP13", "GND", "GP14", "GP15"),
    *("GP16", "GP17", "GND", "GP18", "GP19", "GP20", "GP21", "GND", "GP22", "RUN"),
    *("GP26", "GP27", "AGND", "GP28", "ADC_VREF", "3V3", "3V3_EN", "GND", "VSYS", "VBUS"),
)
SUPPLIES = ("3V3", "VSYS", "VBUS", "GND")
# A board's attribute: what the part is called, and its supply wires.
PARTS = {
    "front_end": ("Cell monitor", ("GND",)),
    "switch": ("Switch", ("GND",)),
    "display": ("SSD1306 display", ("3V3", "GND")),
    "button": ("Button", ("GND",)),
    "emergency": ("Emergency stop", ("GND",)),
    "led": ("RGB LED", ("3V3",)),
    "can": ("CAN", ("3V3", "GND")),
    "smbus": ("SMBus host", ("GND",)),
    "sbc": ("UJA1169", ("GND",)),
    "nfc": ("NFC tag", ("3V3", "GND")),
    "authenticator": ("A1007", ("3V3", "GND")),
    "other": ("Other pins", ()),
}
_MADE_LATER = {"can": (1_000_000, 0), "smbus": (0x0B,)}  # the board has a function, with these arguments
_BUSES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("I2C", "SoftI2C", "I2CTarget"), ("scl", "sda")),
    **dict.fromkeys(("SPI", "SoftSPI"), ("sck", "mosi", "miso")),
    "UART": ("tx", "rx"),
}
_SIGNALS = {
    "select": "CS",
    "interrupt": "INT",
    "data": "D",
    "clock": "CP",
    "off_pin": "DFETOFF",
    "pin": "contact",
}
_NOTES = {"button": "closed while pressed", "emergency": "a closed loop; open is stop", "smbus": ""}
_NOTES["led"] = "through a series resistor"
_PULL_UP = "4.7 kΩ pull-up to 3V3"


@dataclass(frozen=True)
class Wire:
    part: str  # a key of PARTS
    pin: str
    signal: str
    note: str = ""


@dataclass(frozen=True)
class Wiring:
    title: str
    is_pico: bool
    names: dict[str, str]  # of the parts that have wires
    wires: list[Wire]

    def pin_label(self, pin: str) -> str:
        numbered = self.is_pico and PICO_HEADER.count(pin) == 1
        return f"{pin} (pin {PICO_HEADER.index(pin) + 1})" if numbered else pin

    def table(self) -> str:
        rows = [("Part", "Signal", "MCU", "Note"), ("---",) * 4]
        rows += [(self.names[w.part], w.signal, self.pin_label(w.pin), w.note) for w in self.wires]
        return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in rows)


def _pin_name(name: object, port: str) -> str:
    return f"GP{name}" if port == "rp2" and isinstance(name, int) else str(name)


def _pin_wire(pin: StandIn, part: str, signal: str, port: str) -> Wire:
    """An output needs a resistor that holds its first level while the MCU resets."""
    level = pin._options_.get("value")
    note = (
        _PULL_UP
        if level == 1 or signal in ("scl", "sda")
        else "4.7 kΩ pull-down to GND"
        if level == 0
        else ""
    )
    name = _pin_name([*pin._arguments_, pin._options_.get("id")][0], port)
    return Wire(part, name, _SIGNALS.get(signal, signal.upper()), _NOTES.get(part, note))


def _walk(value: object, part: str, signal: str, port: str, seen: set[int]) -> Iterator[Wire]:
    """Through the arguments of drivers, and the attributes of the board file's own objects."""
    if id(value) in seen or signal == "neighbour":  # that is another part's chip select
        return
    seen = seen | {id(value)}
    if isinstance(value, tuple | list):
        for index, each in enumerate(value):
            yield from _walk(each, part, f"{signal} {index + 1}", port, seen)
    elif not isinstance(value, StandIn):
        for each in () if callable(value) else getattr(value, "__dict__", {}).values():
            yield from _walk(each, part, signal, port, seen)
    elif value._name_ == "machine.Pin":
        yield _pin_wire(value, part, signal, port)
    elif value._name_ in ("machine.CAN", "pyb.CAN"):
        yield Wire(part, "CAN", "TX, RX", "the port's own pins, to a transceiver")
    elif (bus := value._name_.removeprefix("machine.")) in _BUSES:
        given = [each for each in value._arguments_ if isinstance(each, StandIn)]
        pins = dict(zip(_BUSES[bus], given, strict=False)) | value._options_
        found = [wire for name in _BUSES[bus] for wire in _walk(pins.get(name), part, name, port, seen)]
        name = " ".join([bus.removesuffix("Target"), *map(str, value._arguments_[:1])])
        yield from found or [Wire(part, name, ", ".join(_BUSES[bus]).upper(), "the port's own pins")]
    else:
        for name, each in named_arguments(value):
            yield from _walk(each, part, name or signal, port, seen)


def _labels(board: Board) -> dict[str, dict[str, str]]:
    """The board file's WIRING, which is read and not run, so that it can stand where it costs no memory."""
    for node in ast.walk(ast.parse(read_source(board.path))):
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "WIRING":
            try:
                labels = ast.literal_eval(node.value)
                texts = [text for entry in labels.values() for pair in entry.items() for text in pair]
                if labels.keys() <= PARTS.keys() and all(isinstance(text, str) for text in texts):
                    return dict(labels)
            except (ValueError, TypeError, AttributeError):
                pass
            raise BadInput(
                f"{board.path}: line {node.lineno}: WIRING needs a dict of texts for each part, "
                f"and the parts are {', '.join(PARTS)}"
            )
    return {}


def _traced(board: Board, demo: bool) -> list[Wire]:
    tracer = Tracer(board)
    wires: list[Wire] = []
    with tracer.running():
        made = tracer.make_board(demo)
        for part in PARTS:
            value = getattr(made, part, None)
            if value and part in _MADE_LATER:
                value = value(*_MADE_LATER[part])
            wires += _walk(value, part, "pin", board.port, set())
    # A switch that the monitor drives has no wires of its own.
    monitors = {wire.pin for wire in wires if wire.part == "front_end"}
    wires = [wire for wire in wires if wire.part != "switch" or wire.pin not in monitors]
    used = {wire.pin for wire in wires}
    driven = [
        _pin_wire(pin, "other", "output", board.port) for pin in tracer.pins if "value" in pin._options_
    ]
    wires += [replace(wire, note="driven, but given to no part") for wire in driven if wire.pin not in used]
    # A driver may get one pin in two ways. The first has the pin's own name.
    firsts: dict[tuple[str, str], Wire] = {}
    for wire in wires:
        firsts.setdefault((wire.part, wire.pin), wire)
    return list(firsts.values())


def read(board: Board, demo: bool = False, only: tuple[str, ...] = ()) -> Wiring:
    traced, labels = _traced(board, demo), _labels(board)
    names: dict[str, str] = {}
    wires: list[Wire] = []
    for part, (name, supplies) in PARTS.items():
        own, notes = [wire for wire in traced if wire.part == part], dict(labels.get(part, {}))
        if not own or only and part not in only:
            continue
        names[part] = notes.pop("name", name)
        isolated = any(wire.signal.startswith("TX") for wire in own) and part == "front_end"  # a cell chain
        for pin in SUPPLIES:
            if pin in notes or pin in supplies and not isolated:
                own.append(Wire(part, pin, "GND" if pin == "GND" else "anode" if part == "led" else "supply"))
        for wire in own:
            key = wire.pin if wire.pin in SUPPLIES else wire.signal
            shared = wire.pin not in SUPPLIES and any(wire.pin == other.pin for other in wires)
            wires.append(
                replace(wire, note=notes.pop(key, "shared with a part above" if shared else wire.note))
            )
        if notes:
            raise BadInput(f"{board.path}: WIRING names {', '.join(notes)}, which {part} does not have")
    if missing := [part for part in only if part not in names]:
        raise BadInput(f"{board.path}: has no wires to {', '.join(missing)}")
    if not wires:
        raise BadInput(f"{board.path}: uses no pin")
    return Wiring(board.name + " with the demo" * demo, board.port == "rp2", names, wires)
