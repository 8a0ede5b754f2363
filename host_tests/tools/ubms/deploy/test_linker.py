"""Small programs run on MicroPython twice, from their source and linked, and must print the same."""

import os
import subprocess
import sys
from pathlib import Path
from textwrap import dedent

import pytest

from bms.base import build_time
from ubms.base.errors import BadInput
from ubms.deploy import image, linker
from ubms.host import interpreter

START = """
    def start():
        __import__(BOARD, None, None, ('Board',)).Board()
        from bms.app import run
        run()
"""


def link(folder, modules, plain=(), **options):
    modules = {"firmware": "", "bms": "", "boards": "", "boards.b": "class Board: pass"} | modules
    paths = {}
    for name, text in (modules | {"firmware.start": START}).items():
        is_package = name == "boards" or any(
            other.startswith(f"{name}.") for other in [*modules, "firmware.start"]
        )
        paths[name] = folder / "source" / (name.replace(".", "/") + ("/__init__.py" if is_package else ".py"))
        paths[name].parent.mkdir(parents=True, exist_ok=True)
        paths[name].write_text(dedent(text))
    return linker.link(paths, set(plain), "firmware.start", "boards.b", **options)


def run(folder, start, board):
    code = f"import builtins; builtins.BOARD = {board!r}; from {start} import start; start()"
    environment = os.environ | {"MICROPYPATH": ".frozen:."}
    done = subprocess.run(
        [*interpreter.command(), "-c", code], cwd=folder, env=environment, capture_output=True
    )
    return (done.stdout + done.stderr).decode()


@pytest.fixture
def both(tmp_path, micropython):
    def compare(modules, expected, plain=(), **options):
        result = link(tmp_path, modules, plain, **options)
        for stem, source in result.files.items():
            path = tmp_path / "linked" / f"{stem}.mpy"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(image._compile(stem, source, "x64"))
        assert run(tmp_path / "source", "firmware.start", "boards.b").split() == expected.split()
        assert run(tmp_path / "linked", "ubms_start", result.board_module).split() == expected.split()
        return result

    return compare


def text(result):
    return "\n".join(getattr(file, "text", "") for file in result.files.values())


def test_namesakes_in_two_modules_and_in_every_kind_of_scope_stay_apart(both):
    one = "items = [1]\ndef max(a): return 'own'\ndef get(): return items, max(0)\nclass Same: kind = 1"
    app = """
        from bms import one
        from bms.one import Same as Other
        items = [2]
        class Same:
            items = items + [3]
            def get(self, items=items): return items
            def outer(self): return items
        def counter(items):
            def step():
                nonlocal items
                items += 1
                return items
            return step
        def run():
            step = counter(5)
            print(one.get(), max(items + [0]), Same().get(), Same().outer(), Other.kind, step(), step())
            print([items for items in items], items, (lambda one: one + 1)(1))
            print([last := n for n in (7, 8)], last)
            try:
                raise KeyError(4)
            except KeyError as step:
                print(step.args, type(Same()).__name__.rstrip('_'))
    """
    expected = "([1], 'own') 2 [2, 3] [2] 1 6 7 [2] [2] 2 [7, 8] 8 (4,) Same"
    assert "ubms_one" not in both({"bms.one": one, "bms.app": app}, expected).files


def test_constants_fold_across_modules_and_a_variable_does_not(both):
    one = """
        from micropython import const
        LOW = const(-3)
        _BIT = const(1 << 4)
        MASK = const(_BIT | 1)
        LONG = "a string of more than ten letters"
        count = 0
        def bump():
            global count
            count += 1
    """
    late = (
        "from bms import one\ndef show(): print(one.count, one.LONG == 'a string of more than ten letters')"
    )
    app = """
        import bms.one
        from bms.one import LOW, bump
        def run():
            bump()
            from bms import late
            bump()
            late.show()
            print(LOW ** 2, bms.one.MASK, bms.one.count, f"{LOW:+04d}|{{}}|{LOW!r}")
    """
    result = both({"bms.one": one, "bms.late": late, "bms.app": app}, "2 True 9 17 2 -003|{}|-3")
    assert "MASK" not in text(result)


def test_private_attributes_shrink_unless_a_string_or_a_relative_needs_them(both):
    shell = """
        class Shell:
            def _help(self): return 'help'
            def run(self, name): return getattr(self, '_' + name)()
    """
    app = """
        from bms.shell import Shell
        class Base:
            def __init__(self): self._first_thing = 1
        class Child(Base):
            def __init__(self, by_keyword, by_place):
                super().__init__()
                self._second_thing, self._asked_for = by_keyword, by_place
            def both(self): return self._first_thing, self._second_thing
        class Stranger:
            def __init__(self): self._own_thing, self._peeked_at = 4, 5
            def own(self): return self._own_thing
        def run():
            child = Child(by_place=3, by_keyword=2) and Child(2, 3)
            print(child.both(), getattr(child, '_asked_for'), Stranger().own(), Stranger()._peeked_at)
            print(Shell().run('he' + 'lp'))
    """
    assert "_thing" not in text(both({"bms.shell": shell, "bms.app": app}, "(1, 2) 3 4 5 help"))


def test_the_gauges_constants_are_found_under_any_name(both):
    modules = {
        "bms.gauge": "",
        "bms.gauge.tables": """
            class Layered:
                cap_sd, margin = 0.25, 1.5
            class Sodium(Layered):
                margin = 2.5
        """,
        "bms.gauge.tracker": """
            class Model:
                def __init__(self, k): self.k = k
            def spread(model):
                constants = model.k
                return constants.cap_sd, constants.margin, model.k.margin
        """,
        "bms.app": """
            from bms.gauge import tables, tracker
            def run(): print(*tracker.spread(tracker.Model(tables.Sodium)))
        """,
    }
    assert "cap_sd" not in text(both(modules, "0.25 2.5 2.5"))


@pytest.fixture
def marked(tmp_path, monkeypatch):
    """Gives a program whose module `marked` has this text. The PC can import that module too."""

    def program(text):
        monkeypatch.syspath_prepend(tmp_path / "source")
        marks = {"bms.base": "", build_time.__name__: Path(build_time.__file__).read_text()}
        return marks | {"marked": text, "bms.app": "from marked import run"}

    yield program
    sys.modules.pop("marked", None)


def test_precomputed_work_leaves_only_its_result(both, marked):
    module = """
        from array import array
        from bms.base.build_time import precomputed as early
        def work(): return tuple(sorted('cab')), array('H', range(3)), -0.5, b'x', None
        def run(): print(*early(work))
    """
    assert "sorted" not in text(both(marked(module), "('a', 'b', 'c') array('H', [0, 1, 2]) -0.5 b'x' None"))


@pytest.mark.parametrize(("users", "kept"), [({"boards.b"}, True), (set(), False)])
def test_a_block_for_users_is_kept_if_one_spells_its_name(users, kept, marked, tmp_path):
    module = """
        from bms.base.build_time import users_spell
        def names(): return ('old_name',)
        if users_spell(names):
            def later(): import bms.old
            print(later)
        def run(): pass
    """
    modules = marked(module) | {"bms.old": "print('old code')", "boards.b": "Board = print.old_name"}
    assert ("old code" in text(link(tmp_path, modules, ["boards.b"], users=users))) == kept


@pytest.mark.parametrize(
    ("use", "line"),
    [
        ("other = precomputed", "precomputed may only be called"),
        ("x = precomputed(lambda: 1)", "give precomputed a top-level function"),
        ("def f(work): return precomputed(work)", "that has no other use"),
        ("x = precomputed(work)", r"line 3: cannot be linked: \[\] cannot be precomputed"),
        ("x = users_spell(work)", "the whole condition of a top-level `if`"),
    ],
)
def test_a_mark_that_is_misused_is_refused(use, line, marked, tmp_path):
    module = (
        f"from bms.base.build_time import precomputed, users_spell\ndef work(): return []\n{use}\nrun = 0"
    )
    with pytest.raises(BadInput, match=line):
        link(tmp_path, marked(module))


def test_simulated_hardware_that_imports_no_firmware_keeps_no_name_from_shrinking(both):
    modules = {
        "boards.chip": "def only_the_chip_says(): return 'by_chance'",
        "boards.b": "import boards.chip\nfrom bms.app import App\ndef Board(): print(App().on_purpose)",
        "bms.app": """
            class App:
                def __init__(self): self.by_chance = self.on_purpose = 1
            def run(): print(App().by_chance)
        """,
    }
    simulator = {"boards.b", "boards.chip"}
    assert both(modules, "1 1", simulator, hardware=simulator).attributes.keys() == {"by_chance"}


def test_a_late_import_stays_late_and_runs_once(both):
    modules = {
        "bms.shared": "print('shared')\nseen = []",
        "bms.can": "from bms.shared import seen\nprint('can')\ndef go(): seen.append(1)",
        "bms.never": "from bms.shared import seen\nprint('never')",
        "bms.constants": "import bms.noisy\nSIZE = 7",
        "bms.noisy": "print('noisy')",
        "bms.console": "",
        "bms.console.cells": "from bms.shared import seen\nprint('cells')\ndef run(): return seen",
        "bms.console.ocv": "print('ocv')\ndef run(): return 0",
        "bms.app": """
            import sys
            def run(never=False):
                print('app')
                for _ in range(2):
                    from bms.can import go
                    go()
                if never:
                    import bms.never
                from bms.constants import SIZE
                print(SIZE, 'bms.console.cells' in sys.modules)
                print(__import__('bms.console.' + 'CELLS'.lower(), None, None, ('run',)).run())
        """,
    }
    both(modules, "app shared can noisy 7 False cells [1, 1]")


def test_a_float_is_put_in_place_of_its_name_unless_no_literal_spells_it(both):
    app = "LOW = -0.5\nVAST = 1e308 * 10\ndef run(): print(LOW ** 2, 1 - LOW, VAST)"
    assert "= -0.5" not in text(both({"bms.app": app}, "0.25 1.5 inf"))


@pytest.mark.parametrize("mark", ["", "UNLOADED = True"])
def test_the_strings_of_a_module_that_is_unloaded_do_not_become_names(mark, both):
    result = both({"bms.app": f"{mark}\ndef run(): print('a rather long text')"}, "a rather long text")
    assert result.files["ubms_app"].strings == (() if mark else ("a rather long text",))


def test_what_nothing_uses_is_left_out(both):
    old = "def kept(): return 1\ndef replaced(): import bms.only_old\nclass A:\n def retired(self): pass"
    app = "from bms.old import A, kept, replaced\ndef run(): print(kept(), A() is None)"
    result = both({"bms.old": old, "bms.only_old": "print('only_old')", "bms.app": app}, "1 False")
    assert text(result).count("def ") == 3 and "only_old" not in text(result)  # start, run and kept


def test_viper_keeps_its_types(both):
    app = """
        import micropython
        from micropython import const
        TYPE_CHECKING = const(False)
        if TYPE_CHECKING:
            from bms.viper import ptr8
        _STEP = const(2)
        class Sum:
            @micropython.viper
            def of(self, data: ptr8, count: int) -> int:
                total: int = 0
                for at in range(count):
                    total += data[at] * _STEP
                return total
        def run(): print(Sum().of(bytes((1, 2, 3)), 3))
    """
    both({"bms.app": app}, "12")


def test_a_users_module_sees_source_names_and_may_override_and_patch(both):
    modules = {
        "bms.mcu": """
            LIMIT = 5
            class Mcu:
                def _hook(self): return 0
                def go(self, speed): print(self._hook(), speed)
        """,
        "bms.fitted": "FITTED = 1\ndef show(): print(FITTED)",
        "boards.b": """
            from bms import fitted
            from bms.mcu import *
            fitted.FITTED = 2
            class Board(Mcu):
                def __init__(self): self.go(speed=LIMIT)
                def _hook(self): return 1
        """,
        "bms.app": "from bms.fitted import show\ndef run(): show()",
    }
    result = both(modules, "1 5 2", plain=["boards.b"])
    assert {"boards/b", "bms/mcu", "ubms_mcu", "bms/fitted"} <= set(
        result.first
    ) and "ubms_app" not in result.first


def test_a_namespace_that_would_be_nearly_full_works_as_any_other(both):
    lists = "".join(f"n{at} = [{at}]\n" for at in range(93))
    attributes = "".join(f"    run.a{at}\n" for at in range(150))
    total = " + ".join(f"n{at}[0]" for at in range(93))
    app = f"{lists}def run(go=False):\n    print({total})\n    if not go: return\n{attributes}"
    assert "\ndel " in text(both({"bms.app": app}, "4278"))


@pytest.mark.parametrize(
    ("one", "app", "line"),
    [
        ("x = 1", "from bms.one import *", "app.py: line 1: cannot be linked: name what it imports"),
        ("x = 1", "from bms.one import y", "bms.one has no y"),
        (
            "x = 1",
            "from bms import one\nprint(one)",
            "line 2: cannot be linked: the module bms.one is used as",
        ),
        ("x = 1", "from bms import one\none.x = 2", "it assigns to one.x"),
        ("def f():\n global x\n x = 1", "from bms.one import x", "bms.one assigns to x later"),
        ("from bms.app import run", "from bms.one import run", "imports a module that imports it"),
        ("import bms.app", "import bms.one", "its imports form a circle"),
        ("", "from bms.base import old_names\nprint(old_names.MOVED)", "a linked board has no old_names"),
        ("", "print(globals())", r"globals\(\) would see other names"),
    ],
)
def test_what_would_change_its_meaning_is_refused(one, app, line, tmp_path):
    with pytest.raises(BadInput, match=line):
        modules = {"bms.base": "", "bms.base.old_names": "", "bms.one": one}
        link(tmp_path, modules | {"bms.app": app + "\ndef run(): pass"})
