"""What all the tests share: optional runtimes, reference files, and seeded property tests."""

import os
import shutil
import signal
from pathlib import Path

import pytest
from hypothesis import settings

from cellwarden.settings import parts
from cellwarden_tools.emulator.image import find_image
from cellwarden_tools.errors import UserError
from cellwarden_tools.simulation import ngspice
from cellwarden_tools.toolchain.unix_port import find_interpreter

pytest_plugins = ["support.shared_boards"]
parts.names()  # load every family now: a first import inside an untraced test would count as uncovered
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=150, database=None)
settings.load_profile("seeded")
# A shell's background job ignores Ctrl-C, and so would the commands that the tests start and then stop with it.
signal.signal(signal.SIGINT, signal.default_int_handler)

IN_CI = os.environ.get("CI", "").lower() not in ("", "0", "false")
NO_NGSPICE = "ngspice or its shared library is missing: docs/simulate.md has the line that installs both"
NO_ACCELERATOR = "the emulator's accelerator is turned off, or was not built: it needs a C compiler"
NO_REFERENCE = "the datasheets and public recordings are not beside this checkout"


def _missing(find):
    try:
        find()
    except UserError as error:
        return str(error)
    return None


def _lacks_the_accelerator():
    from cellwarden_tools.emulator.processor import accelerator

    return not accelerator()


def pytest_collection_modifyitems(items):
    reasons = {
        "ngspice": (_missing(ngspice.find_program) or _missing(ngspice.find_library)) and NO_NGSPICE,
        "rp2040": _missing(find_image),
        "chromium": None
        if shutil.which("chromium")
        else "Chromium is not on the PATH: install Debian's package chromium",
        "kicad": None if shutil.which("kicad-cli") else "kicad-cli is not on the PATH: install KiCad 9",
        "micropython": _missing(find_interpreter),
    }
    for item in items:
        is_counted = item.path.parent.name in ("families", "covered") or item.path.name == "test_engine.py"
        if not is_counted and item.config.getoption("cov_source") and not item.config.getoption("no_cov"):  # it is slow
            item.add_marker(pytest.mark.no_cover)
        for marker, reason in reasons.items():
            if reason and item.get_closest_marker(marker):
                item.add_marker(pytest.mark.skip(reason=reason))
        # rp2040py's own loop moves PIO's edges by up to 12.5 us, which is more than the firmware's tests allow.
        on_the_emulator = item.get_closest_marker("rp2040") and not reasons["rp2040"]
        if on_the_emulator and item.path.parent.name in ("firmware", "sweep") and _lacks_the_accelerator():
            item.add_marker(pytest.mark.skip(reason=NO_ACCELERATOR))


def _why_skipped(report):
    return report.longrepr[2].removeprefix("Skipped: ")


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    """In CI every skip is a failure, but for the reference files, which no package provides."""
    report = yield
    if IN_CI and report.skipped and _why_skipped(report) != NO_REFERENCE:
        report.outcome, report.longrepr = "failed", f"CI may not skip this test: {_why_skipped(report)}"
    return report


@pytest.fixture(scope="session")
def reference():
    """The datasheets and public recordings, which lie beside the checkout if they are anywhere."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "logs").is_dir():
        pytest.skip(NO_REFERENCE)
    return folder


@pytest.fixture
def cli(capsys):
    """Runs the command in this process. Gives its exit status, its output and its errors."""
    from cellwarden_tools.cli import main

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return (status, *capsys.readouterr())

    return run


@pytest.fixture
def replayed(cli, tmp_path):
    """Replays a recording's text. Gives the JSON result, or the refusal."""
    from support.logs import replay

    def run(text, options=""):
        (tmp_path / "log.csv").write_text(text)
        return replay(cli, tmp_path / "log.csv", options)

    return run
