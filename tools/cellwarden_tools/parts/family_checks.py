"""Slips in a family file that Python would let pass, and plain words for those that it does not."""

import ast
import inspect
import re
import sys
import traceback
from collections.abc import Iterator
from difflib import get_close_matches

from cellwarden import conditions, engine, rules
from cellwarden.families import common
from cellwarden_tools.errors import nearest

_HOMES = (engine, conditions, rules)
_IMPORTS = ("cellwarden", "math")
_NAMES = "NAME BASE SETTINGS STATUSES SPARE_OUTPUTS LATCHING MASKS CELLS INPUTS SENSE declare releases"
_RARER_NAMES = (
    "TOLERANCES MUST_CUT RETRYING PREFIX PARTS KEYS MAKER MAKEABLE CAPACITORS FOLLOWS DRIVES_FUSE "
    "THERMISTOR_PERIOD OPTIONAL_LEVELS CTL_LEVELS listed derive"
)
FILE_NAMES = f"{_NAMES} {_RARER_NAMES}".split()
_BRACKETS = "put each comparison in brackets, as in (r.vm > 1) & (r.vini < 0.1)"
_OUTPUTS_ARGUMENT = {"latch": 5, "drive": 0}


def slips(tree: ast.Module) -> Iterator[tuple[int, str]]:
    """Each one's line, and what is wrong."""
    nodes = list(ast.walk(tree))
    guards = [node for node in nodes if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"]
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom) and not any(node in guard.body for guard in guards):
            imported = [alias.name for alias in node.names]
            for name in imported if isinstance(node, ast.Import) else [node.module or "."]:
                if name.split(".")[0] not in _IMPORTS:
                    yield node.lineno, f"a family can import cellwarden and math, but not {name}"
            if "*" in imported:
                yield node.lineno, "name what you import: * brings in names that mean something else here"
        elif (
            isinstance(node, ast.Call) and (place := _OUTPUTS_ARGUMENT.get(getattr(node.func, "attr", ""))) is not None
        ):
            for given in node.args[place : place + 1] + [each.value for each in node.keywords if each.arg == "outputs"]:
                if isinstance(given, ast.Constant) and given.value != 0:
                    yield given.lineno, f'a rule cannot drive {given.value!r}: give CO_OFF, DO_OFF or r.spare("name")'
    yield from _misspelt_names(tree, {each.id for each in nodes if isinstance(each, ast.Name) and _is_read(each)})


def _is_read(name: ast.Name) -> bool:
    return isinstance(name.ctx, ast.Load)


def _misspelt_names(tree: ast.Module, read: set[str]) -> Iterator[tuple[int, str]]:
    """A name that nothing reads, and that is nearly one of the format's, would silently have no effect."""
    defined = {node.name: node.lineno for node in tree.body if isinstance(node, ast.FunctionDef)}
    for statement in (node for node in tree.body if isinstance(node, ast.Assign | ast.AnnAssign)):
        names = (node for node in ast.walk(statement) if isinstance(node, ast.Name) and not _is_read(node))
        defined |= {name.id: name.lineno for name in names}
    for name, line in defined.items():
        for group, likeness in ((_NAMES, 0.75), (_RARER_NAMES, 0.85)):
            missing = {each.lower(): each for each in group.split() if each not in defined}
            meant = get_close_matches(name.lower(), missing, 1, likeness)
            if meant and name not in read and name not in FILE_NAMES:
                yield line, f"nothing reads {name}: did you mean {missing[meant[0]]}?"


def in_plain_words(error: BaseException, keys: list[str]) -> str:
    """`keys` are the family's settings."""
    text, name = str(error), getattr(error, "name", None) or ""
    if isinstance(error, KeyError):
        return f"there is no setting {text}{nearest(str(error.args[0]), keys)}. A new one belongs in SETTINGS"
    if isinstance(error, NameError) and (home := next((m for m in _HOMES if hasattr(m, name)), None)):
        return f"{name} is not imported: add the line `from {home.__name__} import {name}`"
    if unknown := re.match(
        r"cannot import name '(\w+)' from '([\w.]+)'|module '([\w.]+)' has no attribute '(\w+)'", text
    ):
        module, name = unknown[2] or unknown[3], unknown[1] or unknown[4]
        return f"{module} has no {name}{nearest(name, _public(sys.modules[module]))}"
    if unknown := re.search(r"(\w+)\(\) got an unexpected keyword argument '(\w+)'", text):
        function = getattr(rules.Rules, unknown[1], None) or getattr(common, unknown[1], None)
        arguments = inspect.signature(function).parameters if function else {}
        return f"{unknown[1]} has no argument {unknown[2]}{nearest(unknown[2], arguments)}"
    if isinstance(error, NameError):
        return f"there is no name {name}{nearest(name, _names_at(error))}"
    if unknown := re.fullmatch(r"(\w+): (no rule has this name); there are (.*)", text):
        return f"{unknown[1]}: {unknown[2]}{nearest(unknown[1], unknown[3].split())}"
    if isinstance(error, RecursionError | MemoryError):
        return "this is nested too deeply"
    if not isinstance(error, TypeError | AttributeError):
        return text if type(error) is ValueError else f"{text} ({type(error).__name__})"
    for pattern, words in (
        (r"for [&|].*'Signal'|unary ~: 'Signal'|'terms'", f"only conditions can be joined: {_BRACKETS}"),
        (
            r"'Signal'|__round__|multiply sequence",
            "compare an input with a plain number in volts, and do no arithmetic on it",
        ),
        (r"Rules' object", f"r has no {name}{nearest(name, _public(rules.Rules(1)))}"),
        (r"'(dict|_Noting)' object has no attribute", f'write a setting as s["{name}"]'),
        (r"^declare\(\) ", "write it as def declare(r, s)"),
    ):
        if re.search(pattern, text):
            return words
    return f"{text} ({type(error).__name__})"


def _public(owner: object) -> list[str]:
    return [name for name in dir(owner) if not name.startswith("_")]


def _names_at(error: BaseException) -> list[str]:
    """Those that the line which raised this error could have used."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return [name for name in (*frame.f_locals, *frame.f_globals) if not name.startswith("_")]
