"""Finding ngspice's library."""

import sys

import pytest

from cellwarden_tools.errors import UserError
from cellwarden_tools.simulation import ngspice


@pytest.fixture
def loads_only(monkeypatch):
    def allow(path):
        def load(name):
            if name != path:
                raise OSError(name)
            return name

        monkeypatch.setattr(ngspice.ctypes, "CDLL", load)

    return allow


@pytest.mark.parametrize(
    "path",
    [
        "/opt/homebrew/lib/libngspice.dylib",
        "/usr/local/lib/libngspice.0.dylib",
        "/home/linuxbrew/.linuxbrew/lib/libngspice.so.0",
        "/conda/lib/libngspice.so.0",
        f"{sys.base_prefix}/lib/libngspice.so.0",
    ],
    ids=["Homebrew on Arm", "Homebrew on Intel", "Homebrew on Linux", "an active conda", "conda's own Python"],
)
def test_the_library_is_found_in_homebrews_and_condas_folders(monkeypatch, loads_only, path):
    monkeypatch.setenv("CONDA_PREFIX", "/conda")
    loads_only(path)
    assert ngspice.find_library() == path


def test_without_the_library_the_error_says_how_to_get_it(loads_only):
    loads_only(None)
    with pytest.raises(UserError, match="libngspice0"):
        ngspice.library.__wrapped__()
