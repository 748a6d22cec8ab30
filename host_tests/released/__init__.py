"""What each release promised, in a folder per release. See README.md."""

import json
from pathlib import Path

import pytest

HERE = Path(__file__).parent
RELEASES = sorted(path for path in HERE.iterdir() if path.is_dir() and not path.name.startswith((".", "_")))
FIRST_TWO = ["4fc8f6f", "302f754"]


def read(path):
    return json.loads(path.read_bytes())


def files(pattern):
    """A test parameter for each match in each release. Every release must have one."""
    found = []
    for release in RELEASES:
        paths = sorted(release.glob(pattern))
        assert paths, f"{release.name} has no {pattern}"
        found += [pytest.param(path, id=path.relative_to(HERE).as_posix()) for path in paths]
    return found


def entries(name, section=None, leave_out=()):
    """A test parameter (release, key, value) for each entry of a JSON file, in each release.

    `leave_out` names the releases that lack this file or section. Every other must have it.
    """
    found = []
    for release in RELEASES:
        if release.name in leave_out:
            continue
        table = read(release / name)[section] if section else read(release / name)
        assert table, f"{release.name}/{name} is empty"
        found += [pytest.param(release, key, value, id=f"{release.name}/{key}") for key, value in table.items()]
    return found
