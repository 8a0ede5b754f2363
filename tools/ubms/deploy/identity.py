"""What tells one build from another: in ubms.json, on the console, and to DroneCAN and Cyphal clients."""

import hashlib
import subprocess
from pathlib import Path


def image_crc(files: dict[str, bytes]) -> str:
    """16 hex digits that follow from the files alone. Never all zero, which PX4 takes for no image."""
    found = hashlib.sha256()
    for path, data in files.items():
        found.update(path.encode() + b"\0" + hashlib.sha256(data).digest())
    return f"{int.from_bytes(found.digest()[:8]) or 1:016x}"


def commit(source: Path) -> str:
    """The first 8 hex digits of the commit that this file is checked out from. Empty if git does not hold it.

    An installed ubms may lie inside a user's own repository, whose commit says nothing about it.
    """
    git = ["git", "-C", str(source.parent)]
    try:
        subprocess.run([*git, "ls-files", "--error-unmatch", source.name], check=True, capture_output=True)
        return (
            subprocess.run([*git, "rev-parse", "HEAD"], check=True, capture_output=True).stdout[:8].decode()
        )
    except (OSError, subprocess.CalledProcessError):
        return ""
