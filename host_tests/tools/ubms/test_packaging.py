import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

from places import ROOT

pytestmark = pytest.mark.xdist_group("packaging")


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "site")
    return folder / "site"


def _files(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder) for path in paths if not path.name.startswith(".")}


def test_the_wheel_holds_every_source_and_data_file_and_no_tests(unpacked):
    packages = ["firmware", "boards", "lib/bms", "tools/ubms"]
    for package in packages:
        assert _files(unpacked / Path(package).name) == _files(ROOT / package)
    (info,) = unpacked.glob("*.dist-info")
    assert {path.name for path in unpacked.iterdir()} == {Path(name).name for name in packages} | {info.name}
    assert "ubms = ubms.cli:main" in (info / "entry_points.txt").read_text()
    assert (info / "licenses/LICENSE").is_file()


def test_the_wheel_builds_from_its_own_files_in_any_folder(unpacked, tmp_path):
    (unpacked / "boards/only_in_wheel.py").write_text((unpacked / "boards/pico2.py").read_text())
    try:
        command = [sys.executable, "-m", "ubms", "build", "--board", "only_in_wheel"]
        subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(unpacked)}, check=True)
    finally:
        (unpacked / "boards/only_in_wheel.py").unlink()
    assert (tmp_path / "build/only_in_wheel/lib/ubms_only_in_wheel.mpy").is_file()
