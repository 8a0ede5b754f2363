"""The ranges and defaults that belong to a board. The parameter table holds those of the BMS772."""

from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Callable

    from bms.config.parameters import Parameter


class Ratings:
    def __init__(
        self,
        rig: str,
        rows: dict,
        shortest_ftti_ms: "Callable[[int], int] | None" = None,
        share_ftti: "Callable[[int, int], tuple[int, int, int]] | None" = None,
        slack_ma: int = 10,
    ) -> None:
        """rows maps a name to (kind, default, low, high). The two functions are for a slow front end.

        slack_ma keeps the noise and the steps of the mean current from tripping one that is at its limit.
        """
        self.rig = rig
        self.slack_ma = slack_ma
        self._rows = rows
        self.shortest_ftti_ms = shortest_ftti_ms
        self.share_ftti = share_ftti

    def of(self, parameter: "Parameter") -> "Parameter":
        """The parameter as it is on this board."""
        row = self._rows.get(parameter.name)
        if row is None:
            return parameter
        kind, default, low, high = row
        return type(parameter)(parameter.name, parameter.unit, kind, default, low, high, *parameter[6:])

    def default(self, name: str, usual: object) -> object:
        """The default on this board, given that of the parameter table."""
        return self._rows[name][1] if name in self._rows else usual

    def defaults(self, flags: int) -> dict:
        """The default of every parameter that has one of these flags; with 0, of all."""
        # Imported late, because a board file imports this module before the guard is armed.
        from bms.config.parameters import EVERY, defaults

        found = defaults(flags or EVERY)
        for name, row in self._rows.items():
            if name in found:
                found[name] = row[1]
        return found


BMS772 = Ratings("bms772", {})
