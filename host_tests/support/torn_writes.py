"""What a disk holds after the power has failed during a write."""

import itertools

from boards.sim.disk import Disk, PowerLoss


def cut_everywhere(files, write, stride=1):
    """The files after a power cut at each step of the write, and lastly after none."""
    for steps in itertools.count(0, stride):
        disk = Disk(dict(files))
        disk.power_for = steps
        try:
            write(disk)
        except PowerLoss:
            yield disk.files
        else:
            yield disk.files
            return
