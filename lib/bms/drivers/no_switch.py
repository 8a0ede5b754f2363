"""For a board that has no switch. It measures, gauges, balances and warns, and its output is always on."""

from bms.seams import Switch

NOTICE = "NO SWITCH TO CUT: this board cannot cut the power"  # the display shows 16 characters


class NoSwitch(Switch):
    can_cut = False

    def set(self, on: bool) -> None:
        pass
