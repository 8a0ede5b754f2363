import gc
import os
import signal

import pytest

from ubms.base.errors import BadInput
from ubms.host import interpreter  # importing ubms also gives board code MicroPython's modules


def pytest_configure():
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


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("UBMS_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped, and UBMS_NO_SKIPS is set: {report.longrepr}"
    return report
