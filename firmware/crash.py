"""An exception as one line for the journal."""

import io
import sys

from micropython import const

_FRAMES = const(5)
_MOST_CHARACTERS = const(100)


def describe(error: BaseException) -> str:
    """For example: ValueError: bad [app.py:90 > meas.py:52]"""
    try:
        text = io.StringIO()
        sys.print_exception(error, text)  # type: ignore[arg-type]
        lines = text.getvalue().strip().split("\n")
        frames = [line.split('"') for line in lines if line.startswith('  File "')][-_FRAMES:]
        places = [path.split("/")[-1] + ":" + rest.split(",")[1][6:] for _, path, rest in frames]
        return f"{lines[-1][:_MOST_CHARACTERS]} [" + " > ".join(places) + "]"
    except (MemoryError, ValueError):
        return "MemoryError" if isinstance(error, MemoryError) else "an exception"
