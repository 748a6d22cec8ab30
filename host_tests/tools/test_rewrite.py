"""What the build makes of the firmware's source means what the source means."""

import ast
import builtins
import symtable
from array import array
from itertools import product
from types import SimpleNamespace

import pytest

from cellwarden import cpython
from cellwarden_tools.toolchain import firmware
from cellwarden_tools.toolchain.rewrite import for_micropython

STAGES = """
from cellwarden import engine
from cellwarden.board import layout
from cellwarden.engine import DO_OFF
from cellwarden.ports.bookkeeping import time_since_tick_began

@inline
def _halved(total):
    "It changes its parameter, and has a local with the name of one of its caller's."
    total >>= 1
    step = total + layout.TICK_US
    return step

@inline
def _add(words, place, amount):
    step = _halved(amount)
    words[place] -= step - amount

@micropython.viper
def run(words, total, step):
    _add(words, 1, total)
    _add(words, step & 3, total * engine.CO_OFF + DO_OFF)
    words[2] |= _halved(step)
    step += _halved(total)
    _halved(step)
    words[0] = time_since_tick_began(words, step)
    return total, step
"""


def outcome(source, *numbers):
    names = {"inline": cpython.inline, "micropython": SimpleNamespace(viper=cpython.inline)}
    exec(source, names)
    words = array("i", range(100))
    return names["run"](words, *numbers), words


def test_stages_that_are_written_out_give_what_their_calls_give():
    written_out = for_micropython(STAGES)
    assert written_out.count("def ") == 1 and "import" not in written_out and "] -=" not in written_out
    for numbers in product((-7, 0, 1, 1000), repeat=2):
        assert outcome(written_out, *numbers) == outcome(STAGES, *numbers)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("    total >>= 1\n", "    if total:\n        return 0\n", "_halved is @inline: only its last statement"),
        (
            "step += _halved(total)",
            "step += 1 + _halved(total)",
            "_halved is @inline: call it in viper, as a statement",
        ),
        ("    _add(words, 1, total)", "    step = _add(words, 1, total)", "_add is @inline: it returns nothing"),
        ("def _add(", "def _halved(", "two @inline functions are named _halved"),
    ],
)
def test_a_stage_that_cannot_be_written_out_is_refused_by_its_name(old, new, words):
    with pytest.raises(ValueError, match=words):
        for_micropython(STAGES.replace(old, new))


@pytest.mark.parametrize(
    "source",
    [
        "from cellwarden.board import layout as _layout\nfound = _layout.TICK_US",
        "from cellwarden.board.layout import TICK_US as _PERIOD\nfound = _PERIOD",
    ],
)
def test_a_number_is_written_out_under_whichever_name_it_was_imported(source):
    assert for_micropython(source) == "found = 250\n"


def test_no_module_is_left_with_a_name_that_nothing_defines():
    """A board would find that out only as it ran that very line."""
    given = {*dir(builtins), "const", "micropython", "ptr32", "uint", "BUILD", "__file__"}
    for source in firmware.sources():
        tree = ast.parse(for_micropython(source.read_text("utf-8")))
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef) and "asm_" in ast.unparse(node.decorator_list):
                node.body = [ast.Pass()]  # its names are the assembler's
        scopes = [symtable.symtable("from __future__ import annotations\n" + ast.unparse(tree), source.name, "exec")]
        for scope in scopes:
            scopes += scope.get_children()
        names = [each for scope in scopes for each in scope.get_symbols() if each.is_global()]
        defined = {each.get_name() for each in names if each.is_assigned() or each.is_imported()}
        assert {each.get_name() for each in names} - defined - given == set(), source


def test_a_module_is_joined_to_the_one_that_imports_it_unless_they_share_a_name():
    source = "from cellwarden.ports.sensing import sense\n"
    assert "def sense(" in for_micropython(source) and "import sense" not in for_micropython(source)
    with pytest.raises(ValueError, match="both define stand_down"):
        for_micropython(source + "def stand_down(): pass\n")


def test_an_assignment_of_several_values_gets_no_brackets_with_which_a_board_would_allocate():
    assert for_micropython("a, b = b, (c, d)\n") == for_micropython("(a, b) = (b, (c, d))\n")
    assert for_micropython("a, b = b, (c, d)\n").endswith(" = b, (c, d)\n")
