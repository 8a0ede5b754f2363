import os
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement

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
    carried = {folder / path for folder in ("examples", "dbc") for path in _files(ROOT / folder)}
    for package in packages:
        extra = carried if package == "tools/ubms" else set()
        assert _files(unpacked / Path(package).name) == _files(ROOT / package) | extra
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


def test_the_wheel_copies_out_its_examples_and_overwrites_no_change(unpacked, tmp_path):
    def copy():
        command, environment = [sys.executable, "-m", "ubms", "examples"], {"PYTHONPATH": str(unpacked)}
        return subprocess.run(command, cwd=tmp_path, env=os.environ | environment).returncode

    assert copy() == 0
    assert all(_files(tmp_path / folder) == _files(ROOT / folder) for folder in ("examples", "dbc"))
    (tmp_path / "dbc/foxbms.dbc").write_text("mine")
    assert copy() == 2 and (tmp_path / "dbc/foxbms.dbc").read_text() == "mine"


def test_each_dependency_is_a_range_that_holds_its_pin():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if "==" in line)
    for text in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]:
        needed = Requirement(text)
        assert pins[needed.name.replace("_", "-")] in needed.specifier
        assert "==" not in str(needed.specifier) or needed.name == "mpy-cross"
