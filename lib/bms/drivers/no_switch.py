"""For a board that has no switch. It measures, gauges, balances and warns, and its output is always on."""

from bms.safety.parts import Switch


class NoSwitch(Switch):
    can_cut = False

    def set(self, on: bool) -> None:
        pass
