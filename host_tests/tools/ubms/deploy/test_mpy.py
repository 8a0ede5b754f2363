"""A changed compiled file still runs on MicroPython, and its tracebacks still find the function."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

from ubms.deploy import mpy
from ubms.deploy.compiler import compile_module
from ubms.deploy.linker.foreign import FOREIGN
from ubms.host import interpreter

ARGUMENTS = ", ".join(f"a{at}=0" for at in range(70))  # so many that the sizes in the prelude take two bytes
PROGRAM = f"""
import sys, micropython
CONSTANTS = ("a long piece of text", b"bytes", 1.5, 1 << 70, None, (True, ...))
@micropython.viper
def fast(a: int) -> int:
    return a + 1
def outer(a, *, b, c=3):
    d = a + b
    def inner():
        e = a + d + c
        print(e, CONSTANTS, fast(e))
        return many(a69=e)
    return inner()
{chr(10) * 5000}
def many({ARGUMENTS}):
    for each in (1, 2):
        a69 += each
    return 1 // (a69 - 10)
try:
    outer(1, b=2)
except ZeroDivisionError as error:
    sys.print_exception(error)
"""


def run(folder, code):
    (folder / "program.mpy").write_bytes(code)
    command = [*interpreter.command(), "-c", "import program"]
    said = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
    lines = [PROGRAM.split("\n")[int(line) - 1].strip() for line in re.findall(r"line (\d+)", said)]
    return said.splitlines()[0], lines


def test_one_line_a_function_leaves_the_code_as_it_was(tmp_path, micropython):
    whole = compile_module(PROGRAM, "program", "x64", str)
    printed, lines = run(tmp_path, whole)
    assert lines == ["outer(1, b=2)", "return inner()", "return many(a69=e)", "return 1 // (a69 - 10)"]
    short = mpy.with_one_line_a_function(mpy.with_names(whole, ["a long piece of text"]))
    assert run(tmp_path, short) == (
        printed,
        ["outer(1, b=2)", "d = a + b", "e = a + d + c", "for each in (1, 2):"],
    )


def test_the_linker_knows_every_attribute_of_micropythons_own_types(micropython):
    code = """
import array, asyncio, collections, io, select
things = [list, dict, set, tuple, str, bytes, bytearray, memoryview, int, range, slice, property, OSError(1)]
things += [array.array, collections.deque, io.StringIO, io.BytesIO, select.poll(), (a for a in ())]
things += [asyncio.Lock(), asyncio.Event(), asyncio.core, asyncio.core._task_queue, asyncio.core._io_queue]
print(*(name for thing in things for name in dir(thing)))
"""
    names = subprocess.run([*micropython, "-c", code], capture_output=True, text=True).stdout.split()
    assert "append" in names
    assert {name for name in names if not (name.startswith("__") or name[0].isupper())} - FOREIGN == set()


@pytest.mark.parametrize(
    "module", ["binascii", "framebuf", "gc", "hashlib", "machine", "select", "time", "vfs"]
)
def test_the_linker_knows_every_function_and_method_in_the_stubs_of_a_pico(module):
    stubs = Path(sys.prefix, "typings", f"{module}.pyi")
    if not stubs.exists():
        pytest.skip("needs MicroPython's stubs, which `make setup` installs")
    names = {node.name for node in ast.walk(ast.parse(stubs.read_bytes())) if type(node) is ast.FunctionDef}
    assert (
        names and {name for name in names if not (name[:2] == "__" or name[0].isupper())} - FOREIGN == set()
    )
