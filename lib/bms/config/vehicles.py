"""What the pack drives. The setting `vehicle` chooses one, and presets other settings."""

from micropython import const

NONE = const("none")
MULTIROTOR = const("multirotor")
FIXED_WING = const("fixed-wing")
ROVER = const("rover")
AIRCRAFT = (MULTIROTOR, FIXED_WING)

MODE_WITH_REQUESTS = "foxbms"  # the can-mode in which the vehicle asks for the output


def preset(vehicle: str, capacity_ah: float) -> dict:
    if vehicle in AIRCRAFT:
        # Avionics draw less than 0.6 C, and the motors of a hover more than twice that.
        motor_a = min(max(int(0.6 * capacity_ah + 0.5), 2), 5)
        return {"flight-mode-enable": 1, "i-flight-mode": motor_a, "c-pcb-ot": 85.0, "fault-action": "return"}
    if vehicle == ROVER:
        return {"flight-mode-enable": 0, "t-sleep-timeout": 0}
    return {}
