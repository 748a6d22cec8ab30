"""A family is complete, and its name is only in its own two files. `make lint` holds the folders to their layers."""

import ast
import re

import pytest

from cellwarden import families
from cellwarden.protocols import Family
from support import ROOT

FIRMWARE, TOOLS = ROOT / "firmware", ROOT / "tools"


@pytest.mark.parametrize("module", families.names())
def test_a_family_has_all_that_its_protocol_lists(module):
    family = families.load(module)
    needed = {*Family.__annotations__, "listed", "declare", "releases"}
    needed -= {"MASKS", "MUST_CUT", "TTH", "VCHG", "CTL_LEVELS", "OUTPUTS"}
    needed |= {"TTH", "VCHG"} if "th" in family.INPUTS else set()
    needed |= {"CTL_LEVELS"} if "ctl" in family.INPUTS else set()
    needed |= {"OUTPUTS"} if "output" in family.KEYS.split() else set()
    assert [name for name in needed if not hasattr(family, name)] == []


def test_no_other_code_tests_a_familys_name():
    """Examples and benchmarks may name a part. Nothing compares with a name, or looks one up."""
    stems = "|".join(f"{module}|{families.load(module).PREFIX}" for module in families.names())
    stems = stems.replace("pack|", r"families\W+(import )?pack\b|")  # by itself, "pack" is an everyday word here
    found = []
    for path in [*FIRMWARE.rglob("*.py"), *TOOLS.rglob("*.py")]:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))) if path.parent.name != "families" else ():
            suspects = []
            if isinstance(node, ast.Compare | ast.ImportFrom):
                suspects = [node]
            elif isinstance(node, ast.Dict):
                suspects = [key for key in node.keys if key]
            elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") in ("startswith", "endswith"):
                suspects = node.args
            found += [f"{path.name}:{each.lineno}" for each in suspects if re.search(stems, ast.unparse(each))]
    assert found == []
