"""The module names of version 0.1.0. Importing one gives the very module that has taken its place.

A package that has lost modules calls `install`. A linked build holds nothing of this: `ubms build` reads the
table, and compiles a user's files with the new names.
"""

import builtins
import sys

TYPE_CHECKING = False  # without `const`, so that CPython can import bms before it has imported ubms
if TYPE_CHECKING:
    from typing import Any

_TABLE = """
bms.advice              bms.console.fault_advice
bms.balancing           bms.control.balancing
bms.blocks              bms.shared.blocks
bms.braking             bms.safety.braking
bms.button              bms.control.button
bms.can_node            bms.protocols.can_node
bms.cautions            bms.config.cautions
bms.charging            bms.control.charging
bms.checks              bms.safety.conditions
bms.chemistry           bms.base.chemistry
bms.commands            bms.control.commands
bms.data                bms.shared.data_quality
bms.drivers.can         bms.base.can_controller
bms.errors              bms.base.errors
bms.estimates           bms.gauge.estimates
bms.faults              bms.base.faults
bms.flight              bms.safety.flight
bms.gauge.curve         bms.base.curve
bms.gauge.kalman        bms.gauge.released
bms.gauge.layered       bms.gauge.released
bms.gauge.load          bms.gauge.released
bms.gauge.model         bms.gauge.released
bms.gauge.phosphate     bms.gauge.released
bms.gauge.sodium        bms.gauge.released
bms.gauge.tuning        bms.gauge.released
bms.gauge.user_curve    bms.config.user_curve
bms.gauge_start         bms.gauge.startup
bms.gauging             bms.gauge.runner
bms.guard               bms.safety.guard
bms.hardware            bms.base.machine_types
bms.heap                bms.base.heap_reserve
bms.journal             bms.records.journal
bms.limits              bms.config.limits
bms.line_editor         bms.console.line_editor
bms.mailbox             bms.shared.mailbox
bms.measured            bms.gauge.measured_parameters
bms.output              bms.safety.output
bms.parameters          bms.config.parameters
bms.patterns            bms.display.led_patterns
bms.pieces              bms.base.chunked_io
bms.presets             bms.config.presets
bms.protection          bms.safety.protection
bms.protocols.erase     bms.protocols.partial_reset
bms.protocols.told      bms.protocols.reported_charge
bms.ratings             bms.config.ratings
bms.readings            bms.console.live_readings
bms.recorder            bms.records.recorder
bms.recovery            bms.control.fault_recovery
bms.recovery_charge     bms.control.recovery_charge
bms.released            bms.shared.flat_names
bms.requests            bms.control.foxbms_requests
bms.resting             bms.control.sleep_timers
bms.retained            bms.safety.backup_words
bms.sample              bms.base.sample
bms.screen              bms.display.oled_text
bms.seams               bms.safety.parts
bms.self_test           bms.safety.self_test
bms.sense_wire          bms.safety.sense_wire
bms.sequencer           bms.control.contactor_sequence
bms.settings            bms.config.settings
bms.shell               bms.console.shell
bms.shell_commands      bms.console.interpreter
bms.shutdown            bms.control.shutdown
bms.states              bms.control.states
bms.storage             bms.records.settings_files
bms.store               bms.shared.store
bms.table               bms.base.split_dict
bms.tag_text            bms.display.nfc_text
bms.temperature_hold    bms.control.temperature_hold
bms.terminal            bms.console.terminal
bms.timers              bms.base.timers
bms.vehicle_requests    bms.control.output_request
bms.vehicles            bms.config.vehicles
bms.viper               bms.base.viper
firmware.keeper         firmware.task_restarter
firmware.pace           firmware.tick_timer
firmware.vigil          firmware.guard_sleep
firmware.watch          firmware.accessory_health
ubms.checks             ubms.base.checks
ubms.client             ubms.connection.client
ubms.console_line       ubms.connection.console_line
ubms.console_prompt     ubms.connection.console_prompt
ubms.docs               ubms.manual.parameter_page
ubms.errors             ubms.base.errors
ubms.files              ubms.base.files
ubms.gauging            ubms.logs.gauging
ubms.interpreter        ubms.host.interpreter
ubms.measurements       ubms.monitoring.measurements
ubms.monitor_view       ubms.monitoring.view
ubms.parameter_groups   ubms.manual.parameter_groups
ubms.pictures           ubms.manual.pictures
ubms.ports              ubms.connection.ports
"""
MOVED = {row.split()[0]: row.split()[1] for row in _TABLE.strip().split("\n")}

_import: "Any" = __import__


def _bind(old: str) -> "Any":
    """Imports the module, and enters it under its old name as an import would."""
    package, name = old.rsplit(".", 1)
    module = sys.modules[old] = _import(MOVED[old], None, None, ("__name__",), 0)
    setattr(sys.modules[package], name, module)
    return module


class _Finder:
    """CPython asks this for each module that it is about to import."""

    def find_spec(self, name: str, *_: object) -> object:
        return _import("importlib.machinery").machinery.ModuleSpec(name, self) if name in MOVED else None

    def create_module(self, spec: object) -> None:
        pass

    def exec_module(self, module: "Any") -> None:
        _bind(module.__name__)

    def get_code(self, old: str) -> object:
        """For `python -m`."""
        return compile(f"import runpy; runpy.run_module({MOVED[old]!r}, None, '__main__', True)", old, "exec")


class _StandIn:
    """MicroPython has no finders, but looks in sys.modules. This waits there until the old name is used."""

    def __init__(self, old: str) -> None:
        self._old = old

    def __getattr__(self, name: str) -> object:
        module = _bind(self._old)
        if name == "__all__":  # for `import *`
            return [each for each in dir(module) if each[0] != "_"]
        return getattr(module, name)


def _importing(
    name: str, scope: object = None, local: object = None, names: object = (), level: int = 0
) -> object:
    """MicroPython's __import__, which would itself hand out the stand-in."""
    found = _import(name, scope, local, names, level)
    for old in MOVED:  # with no tuples: their garbage at every import would fragment the heap
        if (name == old or name == MOVED[old]) and isinstance(sys.modules.get(old), _StandIn):
            module = _bind(old)
            found = module if names else found
    return found


def install(package: str) -> None:
    if hasattr(sys, "meta_path"):
        if package == "bms":
            sys.meta_path.insert(0, _Finder())
        return

    def attribute(name: str) -> object:
        whole = package + "." + name
        try:  # `from package import module` comes here too, and would not go on after an error
            return _bind(whole) if whole in MOVED else _import(whole, None, None, ("__name__",), 0)
        except ImportError as error:
            raise AttributeError(str(error))

    sys.modules[package].__getattr__ = attribute  # type: ignore[method-assign]
    for old in MOVED:
        if old.rsplit(".", 1)[0] == package:
            sys.modules[old] = _StandIn(old)  # type: ignore[assignment]
    # A board's start has put in an __import__ of its own, and has little stack for a second one.
    if package == "bms" and type(_import) is type(print):
        builtins.__import__ = _importing  # type: ignore[assignment]
