"""Rewrite a module of the firmware for MicroPython, whose compiler optimises nothing. The meaning stays the same.

1. A name from a module of numbers, such as `layout.TICK_US`, becomes its value. A board need not load those modules,
   which would take 20 kB, and viper reads a number for nothing.
2. What only the host or the type checker needs is dropped.
3. The body of an `@inline` function takes the place of each call.
4. In a viper function, `words[i] += x` becomes `words[i] = words[i] + x`, for which viper writes half as much code.
5. A module of JOINED takes the place of its import, since finding a file takes a board 15 ms.
"""

import ast
import inspect
from copy import deepcopy
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import cellwarden

# No code on a board imports these: they have only constants, or only `@inline` functions.
WRITTEN_OUT = (
    "engine",
    "layout",
    "file_layout",
    "port_layout",
    "table_layout",
    "bookkeeping",
    "guard",
    "history",
    "recording",
)
# A board loads only one module that imports from each of these, in a single statement.
JOINED = ("sensing", "made_up", "interrupt", "runtime", "soft_tick")
_NOT_ON_A_BOARD = ("TYPE_CHECKING", "sys.implementation.name != 'micropython'")


@cache
def for_micropython(source: str) -> str:
    """Raises ValueError for a use of `@inline` that cannot be written out, and if joined modules share a name."""
    values = _Values({})
    module = values.visit(ast.parse(source))
    for function in values.viper_functions:
        _PlainAssignments().visit(_Inliner(values.stages).visit(function))
    for node in ast.walk(module) if values.stages else ():
        if _name(node) in values.stages:
            raise ValueError(f"{_name(node)} is @inline: call it in viper, as a statement or as all that is assigned")
    defined = [each.name for each in module.body if isinstance(each, ast.FunctionDef | ast.ClassDef)]
    defined += [_name(each.targets[0]) for each in module.body if isinstance(each, ast.Assign)]
    if values.has_joined and (twice := {name for name in defined if name and defined.count(name) > 1}):
        raise ValueError(f"modules that are joined both define {min(twice)}")
    for node in ast.walk(module):
        if isinstance(node, ast.Assign) and isinstance(node.value, ast.Tuple) and len(node.value.elts) > 1:
            node.value = ast.Name(ast.unparse(node.value)[1:-1])  # with brackets, `a, b = c, d` would allocate
    return ast.unparse(module) + "\n"


class _Values(ast.NodeTransformer):
    """Takes the first two steps, and sets aside the `@inline` functions that the module has or imports."""

    def __init__(self, numbers: dict[str, ast.Constant]) -> None:
        self.stages: dict[str, ast.FunctionDef] = {}
        self.viper_functions: list[ast.FunctionDef] = []
        self.has_joined = False
        self._numbers = numbers  # by how the source writes them

    def visit_If(self, node: ast.If) -> ast.AST:
        return ast.Pass() if ast.unparse(node.test) in _NOT_ON_A_BOARD else self.generic_visit(node)

    def visit_Assign(self, node: ast.Assign) -> ast.AST | None:
        return None if _name(node.targets[0]) == "TYPE_CHECKING" else self.generic_visit(node)

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST | list[ast.stmt] | None:
        if str(node.module).rpartition(".")[2] in JOINED:
            self.has_joined = True
            source = Path(cellwarden.__file__).parents[1] / (str(node.module).replace(".", "/") + ".py")
            return ast.parse(for_micropython(source.read_text(encoding="utf-8"))).body
        if str(node.module).rpartition(".")[2] in WRITTEN_OUT:
            self._take(str(node.module), {each.asname or each.name: each.name for each in node.names})
            return None
        for each in node.names:
            if each.name in WRITTEN_OUT:
                module = f"{node.module}.{each.name}"
                self._take(module, {f"{each.asname or each.name}.{name}": name for name in _written_out(module)[0]})
        node.names = [each for each in node.names if each.name not in WRITTEN_OUT]
        return node if node.names else None

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST | None:
        self.generic_visit(node)
        decorators = [_name(each) for each in node.decorator_list]
        if "micropython.viper" in decorators:
            self.viper_functions.append(node)
        if "inline" in decorators:
            if node.name in self.stages:
                raise ValueError(f"two @inline functions are named {node.name}")
            self.stages[node.name] = node
            return None
        return node

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return self._numbers.get(node.id, node) if isinstance(node.ctx, ast.Load) else node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        return self._numbers.get(_name(node)) or self.generic_visit(node)

    def _take(self, module: str, names: dict[str, str]) -> None:
        """`names` are the module's own, by how this source writes them."""
        numbers, stages = _written_out(module)
        self._numbers |= {written: numbers[name] for written, name in names.items() if name in numbers}
        self.stages |= stages


@cache
def _written_out(name: str) -> tuple[dict[str, ast.Constant], dict[str, ast.FunctionDef]]:
    """The numbers and the `@inline` functions of one of WRITTEN_OUT."""
    module = import_module(name)
    numbers = {key: ast.Constant(value) for key, value in vars(module).items() if key.isupper()}
    values = _Values(dict(numbers))
    values.visit(ast.parse(inspect.getsource(module)))
    return numbers, values.stages


def _name(node: ast.AST) -> str:
    """As the source writes it, for a plain or a dotted name. Otherwise it matches none."""
    return f"{_name(node.value)}.{node.attr}" if isinstance(node, ast.Attribute) else getattr(node, "id", "")


class _Inliner(ast.NodeTransformer):
    def __init__(self, stages: dict[str, ast.FunctionDef]) -> None:
        self._stages = stages

    def visit(self, node: ast.AST) -> Any:
        if not (isinstance(node, ast.Expr | ast.Assign | ast.AugAssign) and isinstance(node.value, ast.Call)):
            return self.generic_visit(node)
        if not (stage := self._stages.get(_name(node.value.func))):
            return node
        *body, last = _body(deepcopy(stage), node.value.args)
        if not isinstance(last, ast.Return):
            if not isinstance(node, ast.Expr):
                raise ValueError(f"{stage.name} is @inline: it returns nothing to assign")
            body.append(last)
        elif last.value and not isinstance(node, ast.Expr):
            node.value = last.value
            body.append(node)
        written = ast.Module(body, [])
        if any(isinstance(each, ast.Return) for each in ast.walk(written)):
            raise ValueError(f"{stage.name} is @inline: only its last statement may return")
        self.generic_visit(written)
        return written.body


def _body(stage: ast.FunctionDef, arguments: list[ast.expr]) -> list[ast.stmt]:
    """The stage's statements for these arguments. Its locals get its name in front, to keep them from the caller's."""
    body = stage.body[1:] if ast.get_docstring(stage) else stage.body
    names = [each for statement in body for each in ast.walk(statement) if isinstance(each, ast.Name)]
    new_names = {each.id: f"{stage.name}__{each.id}" for each in names if isinstance(each.ctx, ast.Store)}
    copies: list[ast.stmt] = []
    for parameter, argument in zip([each.arg for each in stage.args.args], arguments, strict=True):
        if isinstance(argument, ast.Name | ast.Constant) and parameter not in new_names:
            new_names[parameter] = ast.unparse(argument)
        else:
            new_names[parameter] = f"{stage.name}__{parameter}"
            copies.append(ast.Assign([ast.Name(new_names[parameter], ast.Store())], argument, lineno=0))
    for each in names:
        each.id = new_names.get(each.id, each.id)
    return copies + body


class _PlainAssignments(ast.NodeTransformer):
    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        if not isinstance(node.target, ast.Subscript):
            return node
        return ast.Assign([node.target], ast.BinOp(node.target, node.op, node.value), lineno=0)
