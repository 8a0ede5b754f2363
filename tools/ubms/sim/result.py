"""A whole run held in memory, for tests and scripts."""

from dataclasses import dataclass, field

from ubms.sim import panel, runtimes
from ubms.sim.expectations import Judge
from ubms.sim.scenario import Source, load


@dataclass
class Result:
    rows: list[runtimes.Row] = field(default_factory=list)
    console: list[tuple[float, str]] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)  # what the board holds at the end
    pixels: list[list[int]] = field(default_factory=list)  # pixels[y][x] is 1 if lit
    failures: list[str] = field(default_factory=list)

    def hear(self, record: runtimes.Record) -> None:
        match record:
            case ["row", row]:
                self.rows.append(row)
            case ["console", seconds, text]:
                self.console.append((seconds, text))
            case ["file", name, None]:
                self.files.pop(name, None)
            case ["file", name, data]:
                self.files[name] = bytes.fromhex(data)
            case ["display", data]:
                self.pixels = panel.pixels(bytes.fromhex(data))


def simulate(
    source: Source, runtime: str = "cpython", files: dict[str, bytes] | None = None, linked: bool = False
) -> Result:
    scenario = load(source, files)
    result = Result(files={name: bytes.fromhex(data) for name, data in scenario.job["files"].items()})
    judge = Judge(scenario.expectations)
    runtimes.run(scenario.job | {"linked": linked}, runtime, (result.hear, judge.hear))
    result.failures = judge.failures()
    return result
