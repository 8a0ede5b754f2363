"""What a front end measures in one scan."""


class Sample:
    """Currents are positive when charging. Temperatures are in tenths of a degree (dc)."""

    def __init__(self) -> None:
        self.cells_mv: list[int] = []  # cell 1 is at pack minus
        self.cells_found = 0  # how many the wiring shows
        self.bleeding = 0  # cells that bleed without being told to; bit 0 is cell 1
        self.high_alarm = self.low_alarm = 0  # the number of a cell whose own module raises one
        self.open_wire = 0  # the number of a cell whose sense wire the front end has found open
        self.lowest_mv = 0
        self.highest_mv = 0
        self.sum_mv = 0
        self.stack_mv = 0  # measured apart from the cells
        self.output_mv = 0
        self.has_current = True  # without a sensor, both currents stay 0
        self.current_ma = 0  # at this instant
        self.mean_ma = 0  # since the scan before
        self.pack_dc: int | None = None  # None if not fitted, or broken
        self.board_dc: list[int | None] = [None, None, None]  # shunt, MOSFETs, cell monitor

    def set_cells(self, cells_mv: "list[int]") -> None:
        self.cells_mv = cells_mv
        self.lowest_mv = min(cells_mv)
        self.highest_mv = max(cells_mv)
        self.sum_mv = sum(cells_mv)
