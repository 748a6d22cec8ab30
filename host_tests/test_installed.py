"""Each way of installing works by itself, in a new environment: `make demo`, and pip with a git URL."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import openpyxl
import pytest

from support import PYTHONS, ROOT
from support.browser import running

pytestmark = pytest.mark.rp2040
INHERITED = ("PYTHONPATH", "VIRTUAL_ENV", "MAKEFLAGS", "MAKELEVEL")
CLEAN = {name: value for name, value in os.environ.items() if name not in INHERITED}
CLEAN["PIP_COMPILE"] = "0"  # compiling every module would take longer than all the rest
PART = "--part S-82A1AAC"
COMMANDS = [
    f"replay log.xlsx {PART}",
    "select log.xlsx",
    "suggest --chemistry lfp --cells 4 --amps 20",
    "simulate demo --vcd demo.vcd",
    "verify S-8244AAA",
    "prove S-8244AAA",
    f"boards pico_1s {PART}",
    f"build --board esp32_1s {PART} --out tree",
]


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, env=CLEAN, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def clone(tmp_path):
    """A repository with the checkout's files as they are now, but none that git ignores."""
    folder = tmp_path / "clone"
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".git", ".venv", ".*_cache", ".coverage*", "build"))
    for words in ("init -q", "add -A", "-c user.name=test -c user.email=test@example.com commit -q -m test"):
        run("git", *words.split(), cwd=folder)
    run("git", "clean", "-qfdx", cwd=folder)
    return folder


def try_the_commands(cellwarden, home):
    book = openpyxl.Workbook()
    for row in (("Time (s)", "Voltage (V)"), (0, 3.7), (1, 3.6)):
        book.active.append(row)
    book.save(home / "log.xlsx")
    for line in COMMANDS:
        assert run(cellwarden, *line.split(), cwd=home), line


def try_flashing(cellwarden, home):
    installed = {"program": [cellwarden], "cwd": home, "env": CLEAN}
    with running("emulate", "--board", "pico_1s", *PART.split(), "--port", 0, **installed) as (_, board):
        flash = ["flash", "--board", "pico_1s", "--part", "S-82A1AAB", "--port"]
        assert "S-82A1AAB on pico_1s: CO on, DO on" in run(cellwarden, *flash, board["url"], cwd=home)


def try_the_live_page(cellwarden, home):
    installed = {"program": [cellwarden], "cwd": home, "env": CLEAN}
    with running("live", *PART.split(), "--on", "rp2040", "--no-browser", **installed) as (_, page):
        assert "S-82A1AAC" in build_opener(ProxyHandler({})).open(page["url"], timeout=60).read().decode()


@pytest.mark.parametrize("version", [PYTHONS[0], PYTHONS[-1]])
def test_make_demo_works_on_the_oldest_python_and_the_newest(clone, tmp_path, version):
    python, cellwarden = ROOT / "build/pythons" / version / "bin/python", clone / ".venv/bin/cellwarden"
    if not python.exists():
        pytest.skip(f"there is no Python {version} in build/pythons, where `.ci/run` puts one")
    assert "This ran on the emulated RP2040" in run("make", "demo", f"PYTHON={python}", cwd=clone)
    try_the_commands(cellwarden, tmp_path)
    try_flashing(cellwarden, tmp_path)
    if version == "3.10":
        refusal = subprocess.run([cellwarden, "live", *PART.split()], env=CLEAN, capture_output=True, text=True)
        assert refusal.returncode == 2 and "needs Python 3.11 or later" in refusal.stderr
    else:
        try_the_live_page(cellwarden, tmp_path)


def test_the_wheel_that_pip_makes_from_a_git_url_has_every_file_and_needs_no_checkout(clone, tmp_path):
    run(sys.executable, "-m", "venv", "environment", cwd=tmp_path)
    python, cellwarden = (tmp_path / "environment/bin" / name for name in ("python", "cellwarden"))
    address = f"git+file://localhost{clone}"  # an old pip needs a host name
    run(python, "-m", "pip", "install", f"cellwarden[emulator,web] @ {address}", cwd=tmp_path)
    site = Path(run(python, "-c", "import cellwarden; print(cellwarden.__file__)", cwd=tmp_path)).parents[1]
    for folder, package in (("firmware", "cellwarden"), ("tools", "cellwarden_tools")):
        names = run("git", "ls-files", package, cwd=clone / folder).split()
        assert [name for name in names if not (site / name).exists() and not name.endswith((".c", ".h"))] == []
    shutil.rmtree(clone)

    assert site.is_relative_to(tmp_path)
    assert "This ran on the emulated RP2040" in run(cellwarden, "demo", cwd=tmp_path)
    assert run(cellwarden, "simulate", "demo", "--on", "micropython", cwd=tmp_path)
    try_the_commands(cellwarden, tmp_path)
    try_the_live_page(cellwarden, tmp_path)
