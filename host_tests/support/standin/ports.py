"""What each MicroPython port offers, and which of its pins go where. Written apart from the board files."""

_SIGNALS = (
    "monitor_cs sbc_cs gate_data gate_clock overcurrent monitor_reset monitor_fault button emergency"
    " red green blue"
)


def _wires(pins, more):
    wires = dict(zip(pins, _SIGNALS.split()))  # noqa: B905 - MicroPython has no strict
    wires.update(more)
    return wires


RP2 = {
    "name": "rp2",
    "platform": "rp2",
    "board": "Raspberry Pi Pico2 with RP2350",
    "usb_frame": 0x5011_0048,
    "pins": list(range(23)) + [24, 26, 27, 28],
    "wires": _wires((17, 9, 2, 3, 14, 20, 21, 15, 22, 26, 27, 28), {13: "can_cs", 8: "can_int", 24: "vbus"}),
    "spi": {0: ("monitor", 18, 19, 16), 1: ("second", 10, 11, 12)},
    "i2c": (0, 5, 4),
    "smbus": (1, 7, 6),
    "uart": 0,
    "longest_wdt_ms": 8388,  # the first Pico
    "irq": (4, 8),
    "causes": {"PWRON_RESET": 1, "WDT_RESET": 3},
}
STM32 = {
    "name": "stm32",
    "platform": "pyboard",
    "board": "WEACTSTUDIO_MINI_STM32H743 with STM32H743VIT6",
    "pins": [bank + str(number) for bank in "ABCDE" for number in range(16)],
    "wires": _wires(
        ("B12", "E11", "E7", "E8", "C0", "E9", "C1", "C4", "C5", "B0", "B1", "A5"),
        {"D0": "nfc_hpd", "A6": "nfc_ed", "D1": "auth_wake"},
    ),
    "spi": {2: ("monitor", "B13", "B15", "B14"), 4: ("second", "E12", "E14", "E13")},
    "i2c": (None, "D14", "D15"),
    "smbus": (2, "B10", "B11"),
    "uart": 2,
    "longest_wdt_ms": 32767,
    "irq": (0x10210000, 0x10110000),
    "causes": {"SOFT_RESET": 0, "PWRON_RESET": 1, "HARD_RESET": 2, "WDT_RESET": 3, "DEEPSLEEP_RESET": 4},
}
MIMXRT = {
    "name": "mimxrt",
    "platform": "mimxrt",
    "board": "Teensy 4.1 with MIMXRT1062DVJ6A",
    "usb_frame": 0x402E_014C,
    "pins": ["D" + str(number) for number in range(42)],
    "wires": _wires(
        ("D10", "D0", "D2", "D3", "D4", "D5", "D6", "D9", "D14", "D28", "D29", "D32"),
        {"D33": "nfc_hpd", "D34": "nfc_ed", "D35": "auth_wake"},
    ),
    "spi": {0: ("monitor", "D13", "D11", "D12"), 1: ("second", "D27", "D26", "D1")},
    "i2c": (0, "D19", "D18"),
    "smbus": (1, "D16", "D17"),
    "uart": 2,
    "longest_wdt_ms": 128_000,
    "irq": (2, 1),
    "causes": {"PWRON_RESET": 1, "WDT_RESET": 3, "SOFT_RESET": 5},
}

# The large pack of docs/hardware/wiring.md.
MIMXRT_CHAIN = MIMXRT.copy()
MIMXRT_CHAIN["spi"] = {1: MIMXRT["spi"][1]}
MIMXRT_CHAIN["wires"] = MIMXRT["wires"].copy()
for _bit, _pin in enumerate(("D2", "D3", "D4", "D5", "D6", "D10")):
    MIMXRT_CHAIN["wires"][_pin] = "coil" + str(_bit)
for _bit, _pin in enumerate(("D24", "D25", "D30", "D31", "D36", "D37")):
    MIMXRT_CHAIN["wires"][_pin] = "feedback" + str(_bit)
MIMXRT_CHAIN["wires"].update({"D38": "interlock_out", "D39": "interlock_in"})
MIMXRT_CHAIN["adc"] = ("D20", "D21", "D15")  # current, output and thermistor


def _pico(unwired, **changes):
    port = RP2.copy()
    port["wires"] = {pin: signal for pin, signal in RP2["wires"].items() if pin not in unwired}
    port.update(changes)
    return port


# The builds of docs/hardware/build-one.md.
RP2_FRDM = _pico((2, 3, 14))
RP2_C1 = _pico((2, 3, 14, 17, 20, 21), spi={1: RP2["spi"][1]}, monitor_i2c=RP2["i2c"], i2c=(None, 3, 2))
RP2_EVM = _pico((3, 14, 17, 20, 21), spi={1: RP2["spi"][1]})
RP2_EVM["wires"][2] = "monitor_off"

BOARDS = {"pico2": RP2, "weact_h743": STM32, "teensy41": MIMXRT, "teensy41_chain": MIMXRT_CHAIN}
BOARDS.update(pico2_frdm33772=RP2_FRDM, pico2_bms_c1=RP2_C1, pico2_bq76952evm=RP2_EVM)
