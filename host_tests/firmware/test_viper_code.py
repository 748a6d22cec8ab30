"""The tick's source keeps the rules that `CONTRIBUTING.md` gives for it."""

import ast
import re

import pytest

from cellwarden import chips, engine, table_layout
from cellwarden.board import layout
from cellwarden.ports.esp32 import port_layout as esp32_layout
from cellwarden.ports.rp2 import port_layout as rp2_layout
from cellwarden_tools.toolchain import firmware
from cellwarden_tools.toolchain.rewrite import for_micropython


def viper_functions(node, enclosing=()):
    """Each viper function with its locals in viper's order: what it closes over, its parameters, the rest."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.FunctionDef):
            names = sorted((each for each in ast.walk(child) if isinstance(each, ast.Name)), key=lambda n: n.lineno)
            own = [each.arg for each in child.args.args] + [each.id for each in names if type(each.ctx) is ast.Store]
            if {"micropython.viper", "inline"} & set(map(ast.unparse, child.decorator_list)):
                free = [each.id for each in names if each.id in enclosing and each.id not in own]
                yield child, list(dict.fromkeys(free + own))
            direct = [
                each.targets[0].id
                for each in child.body
                if isinstance(each, ast.Assign) and hasattr(each.targets[0], "id")
            ]
            yield from viper_functions(child, [each.arg for each in child.args.args] + direct)


TABLES_RECORDS = ("INPUT_", "TERM_", "RUNG_", "BANK_", "LATCH_", "DRIVE_", "CLUE_")
SOURCES = {path: path.read_text("utf-8") for path in firmware.sources()}
AS_WRITTEN = [found for text in SOURCES.values() for found in viper_functions(ast.parse(text))]
# With its stages written out, a function's first three locals may be others.
FUNCTIONS = [found for text in SOURCES.values() for found in viper_functions(ast.parse(for_micropython(text)))]


def nodes(kind):
    assert len(AS_WRITTEN) > len({each.name for each, _ in FUNCTIONS}) > 30
    return [(each.name, node) for each, _ in AS_WRITTEN for node in ast.walk(each) if isinstance(node, kind)]


def test_only_the_engine_changes_a_timer():
    """`table.py` makes the words, and the handover copies them as they are."""
    timers_words = re.compile(r"table_layout\.(RUNNING|LATCH_MODE|LATCH_COUNTED\w*|BANK_PENDING|BANK_BEGAN_AT)\b")
    writers = {
        path.stem
        for path, text in SOURCES.items()
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Subscript) and type(node.ctx) is ast.Store and timers_words.search(ast.unparse(node))
    }
    assert writers == {"engine_core", "handover"}


def test_no_viper_function_indexes_with_a_local_that_micropython_1_27_would_overwrite():
    """Before 1.28, `pointer[index]` on ARM shifts the index in place. The first three locals are in registers."""
    for function, names in FUNCTIONS:
        indices = {ast.unparse(each.slice) for each in ast.walk(function) if isinstance(each, ast.Subscript)}
        assert not indices & set(names[:3]), function.name


def test_no_viper_function_negates_a_local_that_micropython_1_28_would_overwrite():
    """Up to 1.28, `-local` changes that local itself, if it is one of the three in registers."""
    found = [
        f"{function.name}: {ast.unparse(node)}"
        for function, names in FUNCTIONS
        for node in ast.walk(function)
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub) and ast.unparse(node.operand) in names[:3]
    ]
    assert found == []


def test_no_viper_function_inverts_anything_but_a_constant():
    """An ESP32 has no instruction for `~`. What `py/emitnative.c` writes in its place overwrites a register in use."""
    inverted = [(name, ast.unparse(node.operand)) for name, node in nodes(ast.UnaryOp) if type(node.op) is ast.Invert]
    assert [(name, operand) for name, operand in inverted if not re.fullmatch(r"(\w+\.)?[A-Z_]+", operand)] == []


def test_an_index_names_the_record_that_it_is_used_on():
    wrong = []
    for name, node in nodes(ast.Subscript):
        module, _, index = ast.unparse(node.slice).rpartition(".")
        if isinstance(node.slice, ast.Name | ast.Attribute) and index.isupper():
            pointer, index = ast.unparse(node.value).upper(), index.removeprefix("_")
            record = "DEAD_MAN" if pointer == "DEAD_MAN" else pointer.rpartition("_")[2]
            is_in_the_header = module in ("engine", "table_layout") and not index.startswith(TABLES_RECORDS)
            if not (is_in_the_header if record == "TABLE" else index.startswith(record + "_")):
                wrong.append(f"{name}: {ast.unparse(node)}")
    assert wrong == []


def test_no_bare_number_stands_for_a_bit_or_an_offset():
    numbers = [(name, node.value) for name, node in nodes(ast.Constant) if type(node.value) is int]
    assert [(name, number) for name, number in numbers if number > 1] == []
    assert [name for name, node in nodes(ast.Subscript) if isinstance(node.slice, ast.Constant)] == []


@pytest.mark.parametrize(
    ("module", "records"),
    [
        (table_layout, "TERM LATCH MODE DRIVE"),
        (layout, "SENSING GUARD SLOT PIN WIRE EVENT KEPT"),
        (rp2_layout, "PORT SPARE"),
        (esp32_layout, "PORT FILTER OUTPUT DIGITAL"),
    ],
)
def test_each_word_of_a_record_has_one_name(module, records):
    for record in records.split():
        places = [value for name, value in vars(module).items() if name.startswith(record + "_")]
        assert places[:-1] == list(range(len(places) - 1)) and places[-1] >= len(places) - 1, record  # a row may end it


def test_no_name_has_two_meanings_in_one_tick():
    def names(module):
        return {name for name in vars(module) if name.isupper()}

    for port in (rp2_layout, esp32_layout):
        every = [name for module in (engine, table_layout, layout, port) for name in names(module)]
        assert len(every) == len(set(every))


def test_only_the_chips_records_hold_an_address():
    peripherals = re.compile(r"0x(3FF|400|503|D00)[0-9A-F]{5}\b")
    holders = [
        path.stem
        for path in firmware.sources()
        if peripherals.search(path.read_text("utf-8").replace("0x3FFFFFFF", ""))
    ]
    assert holders == [chips.__name__.rpartition(".")[2]]
