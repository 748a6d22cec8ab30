"""The tests' own machinery cannot hide a failure."""

import os
import subprocess
import sys

from support import ROOT

TESTS = """
import os, warnings, pytest

@pytest.fixture(scope="session")
def started_pico():
    return []

def test_changes_a_shared_board(started_pico): started_pico.append(1)
def test_finds_it_untouched(started_pico): assert started_pico == []
def test_fails_in_a_fork(started_pico): assert started_pico
def test_dies_in_a_fork(started_pico): os._exit(0)
def test_uses_what_is_deprecated(): warnings.warn("soon gone", DeprecationWarning)
def test_lacks_a_program(): pytest.skip("no compiler")
def test_lacks_the_reference_files(reference): pass
"""


def test_a_fork_reports_its_failure_and_in_ci_only_the_reference_files_may_be_missing(tmp_path):
    folder = tmp_path / "project/host_tests"
    folder.mkdir(parents=True)
    (folder / "conftest.py").write_bytes((ROOT / "host_tests/conftest.py").read_bytes())
    (folder / "test_some.py").write_text(TESTS)
    command = [sys.executable, "-m", "pytest", "-v", "-c", ROOT / "pyproject.toml", "-p", "no:cacheprovider", folder]
    printed = subprocess.run(command, env=os.environ | {"CI": "true"}, capture_output=True, text=True).stdout
    outcomes = [line.split()[1] for line in printed.splitlines() if line.endswith("%]")]
    assert outcomes == ["PASSED"] * 2 + ["FAILED"] * 4 + ["SKIPPED"], printed
