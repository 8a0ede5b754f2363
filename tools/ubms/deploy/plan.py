"""Decides, from what a board says of itself, whether a build may go on it and what must change. No I/O."""

from dataclasses import dataclass, field
from pathlib import PurePosixPath

from ubms.base.errors import JobFailed
from ubms.deploy.image import MANIFEST, Image, digest, listed
from ubms.deploy.linker.groups import PREFIX
from ubms.deploy.sources import ARCHITECTURES, PLATFORMS
from ubms.host import interpreter

STAGE = "ubms.new"  # the folder in which files wait until all have arrived
_OLDEST = (1, 29)  # the first with machine.mem_backup
_FIRST_ARM = 4
_SPARE_BLOCKS = 16  # the firmware's own files, and the file system's copies on write
_UNIX = ("linux", "darwin")


@dataclass
class Facts:
    platform: str
    version: tuple[int, ...]
    mpy: int  # sys.implementation._mpy
    block_bytes: int
    free_bytes: int
    fat: bool
    usb_drive: bool
    manifest: bytes
    files: dict[str, str] = field(default_factory=dict)  # with its digest, where that matters
    folders: set[str] = field(default_factory=set)

    @property
    def is_first_pico(self) -> bool:
        """Of the chips that ubms runs on, only the RP2040 has a core of the smallest architecture."""
        return self.mpy >> 10 & 15 == _FIRST_ARM

    @property
    def release(self) -> str:
        return "MicroPython " + ".".join(map(str, self.version))


@dataclass
class Plan:
    litter: list[str]  # what an earlier attempt left waiting, and this one has no use for
    copies: dict[str, str]  # where a file waits, and its path in the image
    moves: dict[str, str]  # the same, with those that wait there already
    stale: list[str]
    set_aside: dict[str, str]  # somebody else's file that is in the way, and its new name
    new_folders: list[str]
    old_folders: list[str]


def check_board(image: Image, facts: Facts) -> None:
    board = image.board
    if facts.platform not in (PLATFORMS[board.port], *_UNIX):
        raise JobFailed(f"this board is {facts.platform}, and {board.name} is {board.port}: check --board")
    if facts.version < _OLDEST:
        raise JobFailed(f"the board has {facts.release}: install 1.29 or later from micropython.org/download")
    for path, data in image.files.items():
        if not path.endswith(".mpy"):
            continue
        arch, board_arch = data[2] >> 2 & 15, facts.mpy >> 10 & 15
        # The minor version and the architecture bind only a file that holds machine code.
        if data[1] != facts.mpy & 255 or (arch and data[2] & 3 != facts.mpy >> 8 & 3):
            raise JobFailed(
                f"{facts.release} takes .mpy version {facts.mpy & 255}.{facts.mpy >> 8 & 3}, "
                "which this ubms does not make: install MicroPython 1.29 on the board"
            )
        if arch and not arch <= board_arch < _FIRST_ARM + len(ARCHITECTURES):
            raise JobFailed(
                f"{path} is {board.arch} code, which the board lacks: check ARCH, or use MicroPython for Arm"
            )


def check_space(image: Image, facts: Facts, plan: Plan) -> None:
    blocks = sum(-(-len(image.files[path]) // facts.block_bytes) for path in plan.copies.values())
    # A folder of littlefs takes two blocks.
    needed = (blocks + 2 * (len(plan.new_folders) + 1) + _SPARE_BLOCKS) * facts.block_bytes
    if plan.copies and needed > facts.free_bytes:
        raise JobFailed(
            f"the board has {facts.free_bytes // 1000} KB free, and needs {-(-needed // 1000)} KB: "
            "remove files from it (`mpremote tree -s` lists them)"
        )


def _folders(paths: list[str]) -> set[str]:
    return {str(parent) for path in paths for parent in PurePosixPath(path).parents[:-1]}


def _staged(path: str, its_digest: str) -> str:
    return f"{STAGE}/{digest(f'{path} {its_digest}'.encode())[:16]}"


def _installed(facts: Facts) -> set[str]:
    """The files on the board that ubms put there."""
    held = facts.files
    own = {MANIFEST}
    for path, listed_digest in listed(facts.manifest).items():
        # A source file that differs was edited by the user, unless a swap was cut off before its turn.
        if path.startswith("lib/") or held.get(path) == listed_digest or _staged(path, listed_digest) in held:
            own.add(path)
    # The manifest may be torn, and knows nothing of what mip left behind.
    if "lib/bms/__init__.mpy" in held:
        folders = tuple(f"lib/{package}/" for package in interpreter.PACKAGES) + (f"lib/{PREFIX}",)
        own |= {path for path in held if path.startswith(folders) and path.endswith(".mpy")}
    return own & held.keys()


def make(wanted: dict[str, bytes], facts: Facts, whole: bool = True) -> Plan:
    """`whole` is that `wanted` is all of a build, so that what else was installed is stale."""
    held, own = facts.files, _installed(facts)
    changed = [path for path, data in wanted.items() if held.get(path) != digest(data)]
    moves = {_staged(path, digest(wanted[path])): path for path in changed}
    stale = sorted(own - set(wanted)) if whole else []
    shadows = [path[:-3] + "py" for path in wanted if path.endswith(".mpy")]
    set_aside = {}
    for path in changed + shadows:
        if path in held and path not in own:
            names = (f"{path}.bak{number or ''}" for number in range(len(held) + 1))
            set_aside[path] = next(name for name in names if name not in held)
    emptied = _folders(stale)
    in_use = _folders([*(held.keys() - stale), *wanted, *(facts.folders - emptied)])
    return Plan(
        litter=[path for path in held if path.startswith(f"{STAGE}/") and path not in moves],
        copies={staged: path for staged, path in moves.items() if held.get(staged) != digest(wanted[path])},
        moves=moves,
        stale=stale,
        set_aside=set_aside,
        new_folders=sorted(_folders(changed) - facts.folders),
        old_folders=sorted(emptied - in_use, reverse=True),
    )
