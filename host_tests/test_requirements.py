"""`pyproject.toml` declares all that the tools import, and it can be installed wherever the README says."""

import ast
import subprocess
import sys
from importlib.metadata import packages_distributions

import pytest
import tomli
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from support import PYTHONS, ROOT

PROJECT = tomli.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
FOR_USERS = PROJECT["dependencies"] + EXTRAS["emulator"] + EXTRAS["web"]
MACHINES = {
    "Linux": "x86_64-manylinux_2_31",
    "Raspberry Pi": "aarch64-manylinux_2_31",
    "Intel Mac": "x86_64-apple-darwin",
    "Arm Mac": "aarch64-apple-darwin",
    "Windows": "x86_64-pc-windows-msvc",
}


def imported_by_the_tools():
    for path in (ROOT / "tools/cellwarden_tools").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))) if path.parent.name != "on_board" else ():
            if isinstance(node, ast.Import):
                yield from (each.name for each in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module


def test_each_package_that_the_tools_import_is_declared():
    owners = packages_distributions()
    modules = {name.partition(".")[0] for name in imported_by_the_tools()} - sys.stdlib_module_names
    used = {canonicalize_name(owners.get(name, [name])[0]) for name in modules if not name.startswith("cellwarden")}
    declared = {canonicalize_name(Requirement(line).name) for line in FOR_USERS}
    assert used - declared == {"pytest"}  # only pytest loads the plugin


@pytest.mark.slow
@pytest.mark.parametrize("machine", MACHINES)
@pytest.mark.parametrize("python", PYTHONS)
def test_the_install_resolves_to_ready_made_wheels(python, machine):
    """But for littlefs-python, which has none for Python 3.15."""
    command = [sys.executable, "-m", "uv", "pip", "compile", "-", "--python", sys.executable, "--only-binary", ":all:"]
    command += ["--python-version", python, "--python-platform", MACHINES[machine]]
    command += ["--no-binary", "littlefs-python"] if python == "3.15" else []
    done = subprocess.run(command, input="\n".join(FOR_USERS + EXTRAS["dev"]), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "\nrp2040py==" in done.stdout and ("\nnicegui==" in done.stdout) == (python != "3.10")
