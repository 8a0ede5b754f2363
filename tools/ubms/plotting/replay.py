"""The gauge's estimate beside the reference, and the log that it was given."""

from pathlib import Path

import numpy as np

from ubms.logs.cell import CellLog
from ubms.logs.sign import Values
from ubms.plotting.canvas import BLUE, GREEN, INK, ORANGE, band, panels, plain, thinned


def draw(log: CellLog, estimates: Values, name: str, score: str, path: Path) -> None:
    time_s, reference_pct = log.time_s, log.reference_pct
    soc_pct, sigma_pct, capacity_ah = estimates.T
    heights_in = {"soc": 2.8, "error": 1.5, "capacity": 1.0, "voltage": 1.2, "current": 1.2}
    if reference_pct is None:
        del heights_in["error"]
    title = plain(name, 50) + (f": {score}" if score else "")
    with panels(path, title, heights_in, (time_s[0], time_s[-1])) as axes:
        axes["soc"].plot(*thinned(time_s, soc_pct), color=BLUE, label="gauge")
        low, high = np.clip((soc_pct - 2 * sigma_pct, soc_pct + 2 * sigma_pct), 0, 100)
        band(axes["soc"], time_s, low, high, color=BLUE, alpha=0.2, label="two sigma")
        axes["soc"].set_ylabel("state of charge (%)")
        if log.pack and "left_pct" in log.pack.own:
            axes["soc"].plot(
                *thinned(time_s, log.pack.own["left_pct"]), color=ORANGE, label=log.pack.layout.name
            )
        if reference_pct is not None:
            axes["soc"].plot(*thinned(time_s, reference_pct), "--", color=INK, label="reference")
            axes["error"].plot(
                *thinned(time_s, soc_pct - reference_pct), color=BLUE, label="gauge − reference"
            )
            band(
                axes["error"], time_s, -2 * sigma_pct, 2 * sigma_pct, color=BLUE, alpha=0.2, label="two sigma"
            )
            axes["error"].set_ylabel("error (points)")
        for panel, values, label, colour in (
            ("capacity", capacity_ah, "capacity (Ah)", BLUE),
            ("voltage", log.voltage_v, "voltage (V)", GREEN),
            ("current", log.current_a, "current (A)", INK),
        ):
            axes[panel].plot(*thinned(time_s, values), color=colour, linewidth=0.8)
            axes[panel].set_ylabel(label)
