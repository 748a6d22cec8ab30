"""`make mutate`: break the engine and the families in one place at a time, and list what the tests miss.

Each mutant is tried in a forked process, on the quick tests of the logic. Needs a POSIX system.
"""

import ast
import copy
import os
import signal
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FIRMWARE = ROOT / "firmware" / "cellwarden"
TESTS = ROOT / "host_tests" / "firmware"
SWAPS = {
    ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt, ast.Eq: ast.NotEq, ast.NotEq: ast.Eq,
    ast.BitAnd: ast.BitOr, ast.BitOr: ast.BitAnd, ast.BitXor: ast.BitOr, ast.Add: ast.Sub, ast.Sub: ast.Add,
    ast.And: ast.Or, ast.Or: ast.And,
}  # fmt: skip


def mutate(node):
    """Change `node` in place, and say how; or None if it is of no kind that is mutated."""
    if isinstance(node, ast.Compare) and type(node.ops[0]) in SWAPS:
        node.ops[0] = SWAPS[type(node.ops[0])]()
    elif isinstance(node, ast.BinOp | ast.BoolOp | ast.AugAssign) and type(node.op) in SWAPS:
        node.op = SWAPS[type(node.op)]()
    elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert | ast.Not):
        node.operand = ast.UnaryOp(node.op, node.operand)
    elif isinstance(node, ast.Constant) and isinstance(node.value, bool | float):
        node.value = not node.value if isinstance(node.value, bool) else node.value * 1.05
    elif isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Subscript):
        node.targets = [ast.Name("_", ast.Store())]
    else:
        return None
    return ast.unparse(ast.fix_missing_locations(node))


def nodes(tree):
    bodies = [
        each for top in tree.body if isinstance(top, ast.FunctionDef) and top.name != "listed" for each in top.body
    ]
    return [node for statement in bodies for node in ast.walk(statement)]


def survives(module, tree):
    if not (child := os.fork()):
        signal.alarm(25)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        exec(compile(ast.fix_missing_locations(tree), module.__file__, "exec"), vars(module))
        own = TESTS / "families" / f"test_{module.__name__.rpartition('.')[2]}.py"
        files = [own, TESTS / "families" / "test_every_family.py"] if own.exists() else [TESTS / "families"]
        files += [TESTS / "test_engine.py"] * (module.__name__ == "cellwarden.engine_core")
        options = ["-xq", "--tb=no", "--assert=plain", "-k", "not viper and not each_tick and not allocates"]
        os._exit(pytest.main([*options, *map(str, files)]))
    return os.waitpid(child, 0)[1] == 0


def main():
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    import hypothesis.strategies  # noqa: F401 (loaded once here, rather than in every child)

    import cellwarden_tools.api.protector
    import cellwarden_tools.toolchain.unix_port

    cellwarden_tools.toolchain.unix_port.find_interpreter()
    tried = missed = 0
    for path in [*sorted((FIRMWARE / "families").glob("[a-z]*.py")), FIRMWARE / "engine_core.py"]:
        name = ".".join(path.relative_to(FIRMWARE.parent).with_suffix("").parts)
        if sys.argv[1:] and path.stem not in sys.argv[1:]:
            continue
        __import__(name)
        original = ast.parse(path.read_text("utf-8"))
        assert survives(sys.modules[name], original), "the tests fail without any mutation"
        for place in range(len(nodes(original))):
            tree = copy.deepcopy(original)
            node = nodes(tree)[place]
            if change := mutate(node):
                tried += 1
                if survives(sys.modules[name], tree):
                    missed += 1
                    print(f"{path.name}:{node.lineno}: {change}", flush=True)
    print(f"{tried - missed} of {tried} mutants were caught")


if __name__ == "__main__":
    main()
