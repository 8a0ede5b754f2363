"""VESC Tool's real-time log, and the newer form whose headings are KEY:NAME:UNIT and three numbers.

With several controllers on one battery, the columns named `setup` hold their sum. They are 0 if it was not
asked for, and then the reader takes the next name.
"""

from ubms.logs.layout import Field, Layout, Opened, key, table_with
from ubms.logs.options import Options
from ubms.logs.source import Source
from ubms.logs.table import NoHeader, find_table

_DAY_S = 86400
_REAL_TIME = Layout(
    "VESC Tool",
    time=Field(("ms_today",), "ms", unknown=-1),
    current=Field(("current_in_setup", "current_in"), "A"),
    voltage=Field(("input_voltage",), "V", unknown=0),
    temp=None,  # it has only those of the controller and the motor
    sign=-1,
    own={
        "left_pct": Field(("battery_level",), scale=100),
        "used_ah": Field(("amp_hours_setup", "amp_hours_used")),
        "returned_ah": Field(("amp_hours_charged_setup", "amp_hours_charged")),
    },
    vehicle="rover",
    live=True,
    clock_period_s=_DAY_S,
)
_KEYED = Layout(
    "VESC Tool",
    time=Field(("t_day",), "s"),
    current=Field(("setup_curr_battery", "Current In"), "A"),
    voltage=Field(("v_in", "Input Voltage"), "V", unknown=0),
    temp=None,
    sign=-1,
    more_currents=r"v\d+currentin",  # of the other controllers on the CAN bus
    own={"left_pct": Field(("soc", "Batt"))},
    vehicle="rover",
    live=True,
    sparse=True,
    clock_period_s=_DAY_S,
)


def _is_keyed(names: list[str]) -> bool:
    return any(":" in name and key(name.partition(":")[0]) == "tday" for name in names)


def open_log(source: Source, options: Options) -> Opened | None:
    table = source.mentions("ms_today") and table_with(source, lambda keys: "mstoday" in keys, options.sheet)
    if table:
        return table, _REAL_TIME
    if not source.mentions("t_day"):
        return None
    try:
        table = find_table(source, _is_keyed, "", options.sheet)
    except NoHeader:
        return None
    table.names = [name.partition(":")[0] for name in table.names]
    return table, _KEYED
