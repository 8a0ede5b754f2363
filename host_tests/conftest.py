import gc
import os
import signal

import pytest

import compiled
from ubms.base.errors import BadInput
from ubms.host import interpreter  # importing ubms also gives board code MicroPython's modules


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help="skip what starts a program, links or simulates long"
    )


def pytest_configure(config):
    _pass_on_ctrl_c()
    if config.getoption("quick"):
        from quick import Quick  # it imports board code, so ubms must come first

        config.pluginmanager.register(Quick())


def _pass_on_ctrl_c():
    """A shell starts a background job with SIGINT ignored, and the programs that tests start inherit that.

    A handler is not inherited. With one that does nothing, pytest still ignores Ctrl-C and they do not.
    """
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, lambda *_: None)


def pytest_collection_modifyitems(items):
    """The longest run of the soak starts first, so that the other cores do not wait for it at the end."""
    items.sort(key=lambda item: "weeks_of_use" not in item.name)


def pytest_collection_finish():
    """Otherwise the collector would search the tests and their libraries again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def micropython():
    """The command that starts it."""
    try:
        return interpreter.command()
    except BadInput as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session", autouse=True)
def _compile_once():
    """MicroPython would compile the whole source at each start. Under `python -m ubms` it still does."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(interpreter, "started", compiled.started)
        yield


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and os.environ.get("UBMS_NO_SKIPS") and not item.config.getoption("quick"):
        report.outcome = "failed"
        report.longrepr = f"skipped, and UBMS_NO_SKIPS is set: {report.longrepr}"
    return report
