"""The manifest, the banner and both CAN protocols tell the same build."""

import json
import subprocess

import dronecan
import pytest

import peers
import rig
from builds import built
from plugged import plugged
from ubms.deploy import identity, image, sources


def manifest(**options):
    return json.loads(built(sources.find_board("pico2"), **options).files["ubms.json"])


def test_the_build_follows_every_byte_and_every_path():
    others = [{"a": b"1", "b": b"3"}, {"a": b"1", "c": b"2"}, {"a": b"12", "b": b""}]
    crcs = [identity.image_crc(files) for files in ({"a": b"1", "b": b"2"}, {"a": b"1", "b": b"2"}, *others)]
    assert crcs[0] == crcs[1] and len(set(crcs)) == 4 and {len(crc) for crc in crcs} == {16}


def test_the_line_numbers_of_a_first_pico_make_no_other_build():
    assert manifest(line_numbers=False)["build"] == manifest()["build"]


def test_the_commit_is_told_only_for_a_file_that_git_holds(tmp_path):
    ours, installed = tmp_path / "ours.py", tmp_path / "installed.py"
    ours.touch()
    installed.touch()
    assert identity.commit(ours) == ""
    git = ["git", "-C", tmp_path, "-c", "user.name=a", "-c", "user.email=a@example.com"]
    for command in ("init -q", "add ours.py", "commit -qm a --no-gpg-sign"):
        subprocess.run([*git, *command.split()], check=True)
    assert identity.commit(ours) == subprocess.check_output([*git, "rev-parse", "HEAD"], text=True)[:8]
    assert identity.commit(installed) == ""


def by_dronecan(peer):
    def read(frames):
        version = peer.responses(frames)[0].payload.software_version
        assert version.optional_field_flags == 2 + bool(version.vcs_commit)
        return version.major, version.minor, version.vcs_commit, version.image_crc

    return peer.request(dronecan.uavcan.protocol.GetNodeInfo.Request()), read


def by_cyphal(peer):
    def read(frames):
        """By the layout of uavcan.node.GetInfo.1.0."""
        data = peer.responses(frames)[0].payload
        rest = data[31 + data[30] :]
        assert rest[0] == 1 and rest[9] == 0
        return data[4], data[5], int.from_bytes(data[6:14], "little"), int.from_bytes(rest[1:9], "little")

    return peer.request(430, b""), read


@pytest.mark.parametrize(("kind", "ask"), [(peers.Dronecan, by_dronecan), (peers.Cyphal, by_cyphal)])
def test_a_board_tells_the_build_of_its_manifest(micropython, tmp_path, kind, ask):
    image.write(built(sources.find_board("pico2")), tmp_path)
    listed, (request, read) = manifest(), ask(kind())
    events = [(1.5, "can", [f"{can_id:08X}#{data.hex()}", 0, 0]) for can_id, data in request]
    with plugged(tmp_path, job=rig.job(2, events, kind.settings)) as board:
        assert board.wait("misuse")[1] == []
    sent = [(at_s, *text.split("#")) for at_s, text in board.all("can")]
    frames = [(at_s, int(can_id, 16), bytes.fromhex(data)) for at_s, can_id, data in sent]
    assert read(frames) == (0, 2, int("0" + listed["commit"], 16), int(listed["build"], 16))
    banner = next(text for _, text in board.all("console") if text.startswith("ubms "))
    assert banner.startswith(f"ubms 0.2.0 (build {listed['build']}") and listed["commit"] in banner
