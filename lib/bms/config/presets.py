"""The settings that follow from others: from the chemistry, the capacity, the vehicle and the cells."""

from micropython import const

from bms.base.cell_types import CELL_TYPES, PRESET
from bms.config import vehicles
from bms.config.limits import is_rating_plausible
from bms.config.parameters import find

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from bms.base.split_dict import Table
    from bms.config.parameters import Value
    from bms.config.ratings import Ratings

_SIZE_OF_PACK = ("n-cells", "v-cell-ov", "v-cell-ov-margin", "v-cell-uv", "v-min-auto", "v-max-auto")


class Presets:
    """`effects` holds what follows from the changes. A change that was asked for beats any of them."""

    def __init__(self, values: dict, changes: "dict | Table", ratings: "Ratings") -> None:
        self._values, self._changes, self._ratings = values, changes, ratings
        self.effects: dict = {}
        self._of_chemistry()
        self._of_capacity()
        self._of_vehicle()
        self._of_bus()
        self._of_pack()

    def _new(self, name: str) -> "Value":
        """A parameter's value after the changes, of whatever type the table gives it."""
        return self._changes.get(name, self.effects.get(name, self._values[name]))

    def _differs(self, name: str) -> bool:
        return bool(self._new(name) != self._values[name])

    def _rated(self, name: str) -> tuple:
        """The default, the lowest and the highest value on this board."""
        parameter = find(name)
        assert parameter
        return self._ratings.of(parameter)[3:6]

    def _of_chemistry(self) -> None:
        if self._differs("battery-type"):
            for index, name in enumerate(PRESET):
                self.effects[name] = CELL_TYPES[self._new("battery-type")].preset[index]
            if self._values["ocv-curve"] not in ("", "nxp"):
                self.effects["ocv-curve"] = ""

    def _of_capacity(self) -> None:
        values, factory = self._values, self._new("a-factory")
        if self._differs("a-factory"):
            # The pack keeps its wear, unless that was only the old rating's error.
            worn = is_rating_plausible(values["a-full"], values["a-factory"])
            worn = worn or not is_rating_plausible(values["a-full"], factory)
            health = min(values["a-full"] / values["a-factory"], 1) if worn else 1
            self.effects["a-full"] = max(0.001, factory * health)
            self.effects["i-charge-full"] = min(max(1, round(10 * factory)), 65535)

    def _of_vehicle(self) -> None:
        """What the old vehicle had preset, and the user has left alone, goes back to its default."""
        old = vehicles.preset(self._values["vehicle"], self._values["a-factory"])
        new = vehicles.preset(self._new("vehicle"), self._new("a-factory"))
        for name, value in old.items():
            if self._values[name] == value != new.get(name):
                self.effects[name] = new.get(name, self._rated(name)[0])
        if self._differs("vehicle"):
            self.effects.update(new)

    def _of_bus(self) -> None:
        """An aircraft gets DroneCAN, which both autopilots speak, unless the user has chosen."""
        if "can-mode" in self._changes:
            if self._values["can-mode-auto"]:
                self.effects["can-mode-auto"] = 0
        elif self._new("can-mode-auto") and (self._differs("vehicle") or self._differs("can-mode-auto")):
            mode = "dronecan" if self._new("vehicle") in vehicles.AIRCRAFT else self._rated("can-mode")[0]
            if mode != self._values["can-mode"]:
                self.effects["can-mode"] = mode

    def _of_pack(self) -> None:
        """The pack's limits lie just outside those of its cells, unless the user has given them."""
        cells, resized = self._new("n-cells"), any(map(self._differs, _SIZE_OF_PACK))
        over_v = self._new("v-cell-ov") + self._new("v-cell-ov-margin") / 1000
        for name, volts in (
            ("v-min", 0.95 * self._new("v-cell-uv") * cells),
            ("v-max", 1.01 * over_v * cells + 1),
        ):
            if name in self._changes:
                if self._values[name + "-auto"]:
                    self.effects[name + "-auto"] = 0
            elif resized and self._new(name + "-auto"):
                _, lowest, highest = self._rated(name)
                volts = min(max(int(volts), lowest), highest)
                if volts != self._values[name]:
                    self.effects[name] = volts
