"""The options that say what a log does not."""

import argparse
from dataclasses import dataclass

from ubms.logs.headings import CURRENT, TEMPERATURE, TIME, VOLTAGE

SIGNS = {"charge-positive": 1, "discharge-positive": -1}


@dataclass
class Options:
    """A column is a heading, or a number from 1."""

    time: str | None = None
    current: str | None = None
    voltage: str | None = None
    temp: str | None = None
    reference: str | None = None
    time_unit: str | None = None
    current_unit: str | None = None
    voltage_unit: str | None = None
    temp_unit: str | None = None
    sign: str | None = None
    cell: int | None = None
    sheet: str | None = None

    @staticmethod
    def add_to(parser: argparse.ArgumentParser) -> None:
        add = parser.add_argument_group(
            "where the log does not say (COLUMN is a heading, or a number)"
        ).add_argument
        for quantity in (TIME, CURRENT, VOLTAGE, TEMPERATURE):
            about = f"the {quantity.name}" + (", or none" if quantity is TEMPERATURE else "")
            add(quantity.option, metavar="COLUMN", help=about)
            add(f"{quantity.option}-unit", choices=quantity.units)
        add("--sign", choices=SIGNS, help="the direction of a positive current")
        add("--cell", type=int, metavar="N", help="the cell of a pack's recording (default: the weakest)")
        add("--sheet", metavar="NAME", help="the sheet of a workbook")

    @classmethod
    def of(cls, args: argparse.Namespace) -> "Options":
        return cls(**{name: getattr(args, name, None) for name in cls.__dataclass_fields__})
