"""The names that `docs/public.md` lets a family file import are there, and no family needs another."""

import ast
import re

from cellwarden import families
from cellwarden_tools.toolchain import firmware
from released import HERE
from support import EXAMPLES, ROOT

ROWS = re.findall(r"(?m)^\| `(cellwarden\.[\w.]+)` \| (.*) \|$", (ROOT / "docs/public.md").read_text("utf-8"))
PROMISED = {(module, name) for module, names in ROWS for name in re.findall(r"`(\w+)`", names)}


def test_each_promised_name_can_be_imported():
    assert len(PROMISED) > 30
    for module, name in PROMISED:
        assert hasattr(__import__(module, fromlist=[name]), name), (module, name)


def test_a_stored_family_an_example_and_a_copy_of_a_built_in_family_import_only_those():
    paths = [*HERE.glob("*/families/*.py"), *HERE.glob("*/installs/*/own_family.py"), *EXAMPLES.glob("*.py")]
    paths += [firmware.PACKAGE / "families" / f"{name}.py" for name in families.names()]
    imported = {
        (node.module, each.name)
        for path in paths
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ImportFrom) and node.module.startswith("cellwarden")
        for each in node.names
    }
    assert imported and imported - PROMISED == set()
