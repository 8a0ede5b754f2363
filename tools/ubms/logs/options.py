"""The options that say what a log does not."""

import argparse
from dataclasses import dataclass

from ubms.logs.headings import CURRENT, TEMPERATURE, TIME, VOLTAGE

SIGNS = {"charge-positive": 1, "discharge-positive": -1}


def _cell_count(text: str) -> int:
    number = text.lower().removesuffix("s")  # pilots write 4S
    if not (number.isdecimal() and 1 <= int(number) <= 255):
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 to 255, not {text!r}")
    return int(number)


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
    cells: int | None = None
    battery: int | None = None

    @staticmethod
    def add_to(parser: argparse.ArgumentParser, one_cell: bool = True) -> None:
        about = "cells in series, for a log that has only the pack's voltage"
        parser.add_argument("--cells", type=_cell_count, metavar="N", help=about)
        about = "one of several batteries, by the log's own number (default: the first that was measured)"
        parser.add_argument("--battery", type=int, metavar="N", help=about)
        add = parser.add_argument_group(
            "where the log does not say (COLUMN is a heading, or a number)"
        ).add_argument
        for quantity in (TIME, CURRENT, VOLTAGE, TEMPERATURE):
            about = f"the {quantity.name}" + (", or none" if quantity is TEMPERATURE else "")
            add(quantity.option, metavar="COLUMN", help=about)
            add(f"{quantity.option}-unit", choices=quantity.units)
        add("--sign", choices=SIGNS, help="the direction of a positive current")
        if one_cell:
            add("--cell", type=int, metavar="N", help="one cell of a pack (default: the weakest)")
        add("--sheet", metavar="NAME", help="the sheet of a workbook")

    @classmethod
    def of(cls, args: argparse.Namespace) -> "Options":
        return cls(**{name: getattr(args, name, None) for name in cls.__dataclass_fields__})
