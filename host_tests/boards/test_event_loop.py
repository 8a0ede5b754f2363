"""A board's wait, in MicroPython's own asyncio, still wakes a task that waits for an interrupt."""

import pytest

from ubms.host import interpreter

# A flag that wakes its task does so within milliseconds, and one that does not takes 15 s.
PROGRAM = """
import asyncio, time
from boards.event_loop import Wait
from firmware.guard_sleep import GuardSleep

class Guard:
    cut_ma = 0

slept = []

def sleep_ms(ms):
    slept.append(ms)
    time.sleep_ms(ms)

class Interrupt(asyncio.ThreadSafeFlag):
    "It comes at the third poll, while every task sleeps."
    polls = 0
    def ioctl(self, request, flags):
        self.polls += request == 3
        if self.polls == 3:
            self.set()
        return super().ioctl(request, flags)

async def meas():
    sleep = GuardSleep(Guard(), lambda: False)
    await (sleep.sleep_ms if %r else asyncio.sleep_ms)(20_000)

async def main():
    Wait(sleep_ms).install()
    asyncio.create_task(meas())
    await asyncio.sleep_ms(200)
    print(bool(slept))
    start = time.ticks_ms()
    await asyncio.wait_for_ms(Interrupt().wait(), 15_000)
    print(time.ticks_diff(time.ticks_ms(), start) < 10_000)

asyncio.run(main())
"""


@pytest.mark.parametrize("watching_the_guard", [False, True])
def test_a_thread_safe_flag_wakes_its_task(micropython, watching_the_guard):
    with interpreter.started(PROGRAM % watching_the_guard, 2_000_000) as process:
        assert process.stdout.read().decode().split() == ["True", "True"]
