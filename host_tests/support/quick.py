"""`pytest --quick`: a test is skipped when it starts a program, links, or simulates more than a few seconds.

Those take most of the time, and a new test needs no mark: it is judged by what it does.
"""

import subprocess
from unittest import mock

import pytest

from boards.sim.simulation import Simulation
from ubms.deploy.linker import program
from ubms.host import interpreter

_MOST_SIMULATED_S = 5  # in all the runs of one test


class Quick:
    _left = False

    def _leave(self, *_, **__):
        self._left = True
        pytest.skip("left to `make test`")

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self):
        simulated_s, make, self._left = 0, Simulation.__init__, False

        def counted(simulation, job, *arguments, **options):
            nonlocal simulated_s
            simulated_s += job["duration_s"]
            if simulated_s > _MOST_SIMULATED_S:
                self._leave()
            make(simulation, job, *arguments, **options)

        with (
            mock.patch.object(Simulation, "__init__", counted),
            mock.patch.object(subprocess.Popen, "_execute_child", self._leave),
            mock.patch.object(interpreter, "stage", self._leave),
            mock.patch.object(program, "read", self._leave),
        ):
            return (yield)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self):
        report = yield
        if self._left and report.when == "teardown":  # a fixture may check that the test ran to its end
            report.outcome = "passed"
        return report
