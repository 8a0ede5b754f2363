"""The PC side of the simulator: scenarios in, traces and verdicts out."""

from ubms.sim.result import Result, simulate
from ubms.sim.scenario import job_for

__all__ = ["Result", "job_for", "simulate"]
