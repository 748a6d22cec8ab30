"""Refuse an RP2040's tick that needs more of MicroPython than `ports/rp2/runtime.py` gives it."""

import ast
import re
from collections.abc import Iterator, Mapping
from functools import cache

from cellwarden.ports.rp2 import port_layout

_CASTS = {"int", "uint", "ptr32"}
_SMALL_INTEGERS = range(-(1 << 30), 1 << 30)
# Viper also writes calls to these, which are not reached: three for an exception, and one for wrong arguments.
_NEVER_REACHED = (32, 33, 34, 44)
# A call through the table: `ldr r3, [r7, 4 * place]; blx r3`. For a place past 31, `adds r3, bytes` comes before.
_CALL = re.compile(rb"(?:(?P<bytes>.)\x33)?(?P<load>..)\x98\x47", re.DOTALL)


@cache
def check(*modules: tuple[str, str, bytes]) -> None:
    """Each module's name, its rewritten source and its compiled code. Raises ValueError."""
    trees = {name: ast.parse(source) for name, source, _ in modules}
    known: dict[str, ast.FunctionDef] = {}
    for function in (each for tree in trees.values() for each in _viper_functions(tree)):
        if ast.dump(known.setdefault(function.name, function)) != ast.dump(function):
            raise ValueError(f"two of the tick's functions are named {function.name}")
    for name, _, code in modules:
        if needs := [*_needs_of_source(trees[name], known), *_needs_of_code(code)]:
            raise ValueError(f"the tick must run without the flash, but in {name} it needs {needs[0]}")


def _viper_functions(tree: ast.Module) -> list[ast.FunctionDef]:
    functions = [each for each in tree.body if isinstance(each, ast.FunctionDef)]
    return [each for each in functions if "micropython.viper" in map(ast.unparse, each.decorator_list)]


def _needs_of_code(code: bytes) -> Iterator[str]:
    for call in _CALL.finditer(code):
        load = int.from_bytes(call["load"], "little")
        place = (load >> 6 & 31) + (call["bytes"][0] // 4 if call["bytes"] and load >> 3 & 7 == 3 else 0)
        if place not in port_layout.RUNTIME + _NEVER_REACHED:
            yield f"function {place} of MicroPython's mp_fun_table"


def _needs_of_source(tree: ast.Module, known: Mapping[str, ast.FunctionDef]) -> Iterator[str]:
    """A viper function may name its locals, constants, casts, and other viper functions of the tick."""
    callable_names, constants = _CASTS | set(known), set()
    for node in tree.body:
        if isinstance(node, ast.ImportFrom):
            callable_names |= {each.asname for each in node.names if each.name in known and each.asname}
        elif isinstance(node, ast.AnnAssign) and ast.unparse(node.annotation) == "'ViperFunction'":
            callable_names.add(ast.unparse(node.target))
        elif isinstance(node, ast.Assign) and ast.unparse(node.value).startswith("const("):
            constants.add(ast.unparse(node.targets[0]))
    for function in _viper_functions(tree):
        nodes = [node for statement in function.body for node in ast.walk(statement)]
        names = {node.id for node in nodes if isinstance(node, ast.Name)}
        own = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        yield from sorted(names - own - {each.arg for each in function.args.args} - callable_names - constants)
        numbers = [node.value for node in nodes if isinstance(node, ast.Constant) and type(node.value) is int]
        yield from (f"the big integer {number}" for number in numbers if number not in _SMALL_INTEGERS)
