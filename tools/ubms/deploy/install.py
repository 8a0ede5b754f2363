"""Installs a build. Files wait in a folder of their own until all are verified, and are then renamed."""

from collections.abc import Callable, Iterable
from contextlib import suppress

from ubms.base.errors import JobFailed
from ubms.deploy import plan as planning
from ubms.deploy.image import MANIFEST, Image, digest, for_first_pico
from ubms.deploy.link import Link, Lost
from ubms.deploy.plan import STAGE, Facts, Plan

Say = Callable[[str], None]
Track = Callable[[list[tuple[str, str]]], Iterable[tuple[str, str]]]  # shows progress through the copies

# This much must also run on a MicroPython that is too old, so that it can be told so.
_FACTS = f"""
import os, sys
try:
    import vfs
    fat = any(at == os.getcwd() and 'Fat' in repr(fs) for fs, at in vfs.mount())
except Exception:
    fat = False
try:
    with open('{MANIFEST}', 'rb') as file:
        manifest = file.read(32768)
except OSError:
    manifest = b''
drive = sys.platform == 'pyboard' and 'MSC' in (__import__('pyb').usb_mode() or '')
disk, it = os.statvfs(os.getcwd()), sys.implementation
system = sys.platform, it.version[:3], getattr(it, '_mpy', 0)
print(repr(system + (disk[1], disk[1] * disk[4], fat, drive, manifest)))
"""
_TOOLS = f"""
import binascii, hashlib, os
buffer = memoryview(bytearray(1024))
def digest(path):
    found = hashlib.sha256()
    with open(path, 'rb') as file:
        while count := file.readinto(buffer):
            found.update(buffer[:count])
    return binascii.hexlify(found.digest()).decode()
def survey(folder, wanted):
    for entry in list(os.ilistdir(folder or os.getcwd())):
        path = (folder and folder + '/') + entry[0]
        if entry[1] != 0x4000:
            print(repr((path, digest(path) if path in wanted or folder == '{STAGE}' else '')))
        elif folder or path in ('lib', '{STAGE}'):
            print(repr((path, None)))
            survey(path, wanted)
def each(action, rows):
    for row in rows:
        action(*row)
    if hasattr(os, 'sync'):
        os.sync()
"""


def _survey(link: Link, image: Image) -> Facts:
    facts = Facts(*link.run(_FACTS)[0])
    planning.check_board(image, facts)
    for path, found in link.run(f"{_TOOLS}survey('', {list(image.files)})"):
        if found is None:
            facts.folders.add(path)
        else:
            facts.files[path] = found
    return facts


def _verify(link: Link, expected: dict[str, str], image: Image) -> None:
    found = link.run(f"for path in {list(expected)}:\n print(repr(digest(path)))")
    for path, digest_found in zip(expected.values(), found, strict=True):
        if digest_found != digest(image.files[path]):
            raise Lost(f"{path} reads back wrong")


def _each(action: str, rows: Iterable[tuple[str, ...]]) -> str:
    return f"each(os.{action}, {list(rows)})\n"


def _carry_out(link: Link, image: Image, facts: Facts, plan: Plan, say: Say, track: Track) -> None:
    try:
        link.run(_each("remove", zip(plan.litter)) + _each("mkdir", zip({STAGE} - facts.folders)))
        for staged, path in track(list(plan.copies.items())):
            link.copy(staged, image.files[path])
        _verify(link, plan.copies, image)
    except Lost as error:
        raise JobFailed(
            f"{error}. What was installed is unchanged: flash again, or reset the board"
        ) from None
    for path, name in plan.set_aside.items():
        say(f"{path} on the board is not from ubms: kept as {name}")
    # One script, which goes on if the cable is pulled. Stale files go while a manifest still lists them.
    link.run(
        _each("rename", plan.set_aside.items())
        + _each("remove", zip(plan.stale))
        + _each("rmdir", zip(plan.old_folders))
        + _each("mkdir", zip(plan.new_folders))
        + _each("rename", plan.moves.items())
        + _each("rmdir", [(STAGE,)])
    )
    _verify(link, {path: path for path in plan.moves.values()}, image)


def _prepare(link: Link, image: Image, say: Say) -> tuple[Image, Facts, Plan]:
    try:
        facts = _survey(link, image)
        if facts.is_first_pico:
            image = for_first_pico(image)
        if facts.usb_drive:
            # The PC may write back its own picture of the volume at any time, over whatever is copied.
            say("Turning the board's USB drive off")
            first = planning.make({"boot.py": image.files["boot.py"]}, facts, whole=False)
            _carry_out(link, image, facts, first, say, iter)
            link.restart()
            link.connect(away=True)
            facts = _survey(link, image)
        plan = planning.make(image.files, facts)
        planning.check_space(image, facts, plan)
    except JobFailed:
        if link.stopped_firmware and link.connected:
            with suppress(Lost):
                link.restart()
        raise
    return image, facts, plan


def install(link: Link, image: Image, say: Say, track: Track) -> None:
    link.connect()
    image, facts, plan = _prepare(link, image, say)
    say(f"{link.port}: {facts.platform}, {facts.release}, {facts.free_bytes // 1000} KB free")
    if facts.is_first_pico and not image.linked:
        say("Warning: this build runs out of memory on a first Pico. Use it for scripts, with no pack")
    if facts.fat:
        say("Warning: a power cut can damage FAT; docs/hardware/flashing.md says how to make it littlefs")
    _carry_out(link, image, facts, plan, say, track)
    say(f"Verified {len(image.files)} files: {len(plan.moves)} written, {len(plan.stale)} stale ones removed")
    link.restart()
