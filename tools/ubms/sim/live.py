"""The demo on a terminal. The engine runs in a thread; it and the view share only whole values and deques."""

import math
import textwrap
from collections import deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from prompt_toolkit import Application
from prompt_toolkit.buffer import Buffer
from prompt_toolkit.completion import WordCompleter
from prompt_toolkit.formatted_text import StyleAndTextTuples
from prompt_toolkit.key_binding import KeyBindings, KeyPressEvent
from prompt_toolkit.layout import FormattedTextControl, HSplit, Layout, Window
from prompt_toolkit.styles import Style
from prompt_toolkit.widgets import TextArea

from ubms.base.errors import BadInput
from ubms.sim import panel, prompt, runtimes
from ubms.sim.realtime import SYNC_MS, Pacer, Port
from ubms.sim.runtimes import Listener, Record, Row
from ubms.sim.scenario import LONGEST_S, Scenario
from ubms.sim.story import Story, cell_volts

_STYLE = {
    "oled": "ansibrightcyan bg:ansiblack",
    "say": "bold ansiyellow",
    "change": "ansicyan",
    "typed": "bold",
    "bad": "bold ansired",
    "bar": "reverse",
    "led-off": "ansibrightblack",
    **{f"led-{colour}": f"ansibright{colour}" for colour in ("red", "green", "blue")},
    "led-white": "ansiwhite",
}
_CELLS_A_LINE, _CELL_LINES = 5, 4
_HINT = " bms help | load 20 | charger 2 16.8 | cell 2 4.3 | help | PgUp PgDn | quit"
_DULL_S = 15  # a charge is hurried while the story's next line is further off than this
_HURRY = 20.0
_ROWS_FOR_BLOCKS = 34


class LiveView:
    """A port of the run: it hears every record, and hands over what the user typed."""

    def __init__(self, scenario: Scenario, ports: Sequence[Port]) -> None:
        self.pacer = Pacer([*ports, self], self._log_line)
        self._cells = scenario.job["pack"]["cells"]
        self._story = Story(scenario.narration, self._log_line)
        self._log: deque[tuple[str, str]] = deque(maxlen=500)
        self._typed: deque[list[Any]] = deque()
        self._chosen_speed: float | None = 1.0 if ports else None  # a client keeps real time
        self._pages_back = 0
        self._row: Row = {}
        self._display = panel.BLANK
        self._led = "off"
        self.application = self._build()

    def hear(self, record: Record) -> None:
        self._story.hear(record)
        match record:
            case ["row" | "live", row]:
                self._row = row
            case ["display", data]:
                self._display = bytes.fromhex(data)
            case ["led", colour]:
                self._led = colour

    def poll(self) -> list[list[Any]]:
        untold = self._story.untold
        dull = untold and untold[0][0] - self._row.get("time_s", 0) > _DULL_S and self._row.get("charge")
        self.pacer.speed = self._chosen_speed or (_HURRY if dull else 1.0)
        return [self._typed.popleft() for _ in range(len(self._typed))]

    def quit(self) -> None:
        self._typed.append(["quit", True])

    def _log_line(self, kind: str, line: str) -> None:
        self._log.append((kind, line))

    def _accept(self, buffer: Buffer) -> bool:
        self._pages_back = 0
        if not buffer.text.strip():
            return False
        self._log_line("typed", "> " + buffer.text)
        try:
            key, value = prompt.parse(buffer.text, self._cells)
        except BadInput as error:
            self._log_line("bad", str(error))
            return False
        if key == "help":
            self._log_line("help", prompt.HELP)
        elif key == "speed":
            self._chosen_speed = value
        else:
            self._typed.append([key, value])
        return False

    def _status(self) -> list[StyleAndTextTuples]:
        row = self._row
        if not row:
            return []
        speed = "max" if self.pacer.speed == math.inf else f"x{self.pacer.speed:g}"
        state = " ".join(filter(None, (row["state"], row["charge"], row["in_flight"] and "in flight")))
        bleeding = row["bleeding"].split()
        shown = list(enumerate(cell_volts(row), 1))
        if len(shown) > _CELLS_A_LINE * _CELL_LINES:
            shown = [min(shown, key=lambda cell: cell[1]), max(shown, key=lambda cell: cell[1])]
        texts = [
            f"{number}: {volts:.3f} V{'*' if str(number) in bleeding else ' '}" for number, volts in shown
        ]
        cells = ["  ".join(texts[at : at + _CELLS_A_LINE]) for at in range(0, len(texts), _CELLS_A_LINE)]
        cells[-1] += " (lowest and highest)" * (len(shown) < self._cells) + " (* bleeding)" * bool(bleeding)
        cell_rows: list[StyleAndTextTuples] = [[("", f"cells {line}")] for line in cells]
        return [
            [
                (f"class:led-{self._led}", "██"),
                ("", f" LED {self._led:<5}  "),
                ("bold", state),
                ("", f"  output {'on' if row['output'] else 'off'}  "),
                ("class:bad", row["faults"]),
            ],
            *cell_rows,
            [
                ("", f"{row['current_a']:+.2f} A   gauge {row['soc_pct']} %, "),
                ("", f"truly {row['soc_true_pct']:.0f} %   "),
                ("", f"{row['time_s']:.1f} s, speed {speed}"),
            ],
        ]

    def _screen(self) -> StyleAndTextTuples:
        height, width = self.application.output.get_size()
        draw = panel.as_blocks if width >= panel.WIDTH and height >= _ROWS_FOR_BLOCKS else panel.as_braille
        lines: list[StyleAndTextTuples] = [[("class:oled", line)] for line in draw(self._display)]
        lines += [*self._status(), [("", "─" * width)]]
        room = max(1, height - len(lines) - 2)
        wanted = room * (self._pages_back + 1)
        log: list[StyleAndTextTuples] = []
        for kind, text in reversed(self._log.copy()):
            parts = textwrap.wrap(text, max(width, 20), subsequent_indent=" " * 13)
            log[:0] = [[(f"class:{kind}", part)] for part in parts]
            if len(log) >= wanted:
                break
        self._pages_back = min(self._pages_back, len(log) // room)
        lines += log[-wanted:][:room]
        return [fragment for line in lines for fragment in (*line, ("", "\n"))]

    def _build(self) -> "Application[None]":
        keys = KeyBindings()
        for key in ("c-c", "c-d"):
            keys.add(key)(lambda _: self.quit())

        @keys.add("pageup")
        @keys.add("pagedown")
        def scroll(event: KeyPressEvent) -> None:
            self._pages_back = max(0, self._pages_back + (1 if event.key_sequence[0].key == "pageup" else -1))

        entry = TextArea(
            prompt="> ",
            height=1,
            multiline=False,
            accept_handler=self._accept,
            completer=WordCompleter(prompt.COMPLETIONS, sentence=True),
            complete_while_typing=False,
        )
        hint = Window(FormattedTextControl(_HINT), height=1, style="class:bar")
        return Application(
            Layout(HSplit([Window(FormattedTextControl(self._screen)), hint, entry]), focused_element=entry),
            key_bindings=keys,
            style=Style.from_dict(_STYLE),
            full_screen=True,
            refresh_interval=0.1,
            enable_page_navigation_bindings=False,
        )


def show(scenario: Scenario, runtime: str, listeners: Sequence[Listener], ports: Sequence[Port]) -> None:
    """Plays the scenario, and goes on until the user quits."""
    view = LiveView(scenario, ports)
    application = view.application
    job = scenario.job | {"duration_s": float(LONGEST_S), "sync_ms": SYNC_MS}
    with ThreadPoolExecutor(1) as pool:
        engine = pool.submit(runtimes.run, job, runtime, [*listeners, view.hear], view.pacer.sync)

        def leave_with_the_engine(_: object) -> None:
            if engine.done() and application.is_running and not application.is_done:
                application.exit()

        application.after_render += leave_with_the_engine
        try:
            application.run()
        finally:
            view.quit()
        engine.result()
