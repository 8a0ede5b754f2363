"""How time and memory grow with the length of a log, and how long the largest pack takes to draw."""

import math
import tempfile
import time
import tracemalloc
from pathlib import Path

from ubms.commands import plot
from ubms.logs.cell import read_cell_log

_ROWS = (20_000, 200_000)
_PLOTTED_S = 4 * 3600


def _write(path: Path, rows: int, voltage_names: list[str]) -> None:
    with path.open("w") as file:
        print("time_s,current_a,temp_c,limit_cell_low_v", *voltage_names, sep=",", file=file)
        for row in range(rows):
            amps = math.sin(row)
            print(f"{row},{amps:.4f},25.0,3" + f",{3.7 + 0.03 * amps:.4f}" * len(voltage_names), file=file)


def measure() -> dict[str, float]:
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for rows in _ROWS:
            _write(path, rows, ["voltage_v"])
            start_s = time.process_time()
            read_cell_log(path, capacity_ah=3)
            figures[f"log_read_us_a_row_of_{rows}"] = round(1e6 * (time.process_time() - start_s) / rows, 1)
            tracemalloc.start()
            read_cell_log(path, capacity_ah=3)
            figures[f"log_read_peak_mb_for_{rows}_rows"] = round(tracemalloc.get_traced_memory()[1] / 1e6, 1)
            tracemalloc.stop()
        _write(path, _PLOTTED_S, [f"cell{number}_v" for number in range(1, 256)])
        start_s = time.process_time()
        plot.draw(path, path.with_suffix(".png"))
        figures["plot_s_255_cells_4_hours"] = round(time.process_time() - start_s, 1)
    return figures
