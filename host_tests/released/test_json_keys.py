"""Each key that an earlier release printed is still printed, with a value of the same type."""

from functools import cache

import pytest

from released import RELEASES, entries, outputs, read, surface

ON_THE_EMULATOR = ["emulate", "repl", "link", "selftest", "bench"]


def differences(then, result):
    now = surface.shape(result)
    for path, kinds in then.items():
        if path not in now:
            if not path.endswith("[]") or path == "[]":  # a list of warnings, say, may have become empty
                yield f"{path} is gone"
        elif kinds != ["null"] and not set(now[path]) <= set(kinds):
            yield f"{path} was {' or '.join(kinds)}, and is {' or '.join(now[path])}"


@cache
def result_of(line, release):
    return outputs.host(release, [line])[line]


@pytest.mark.parametrize(("release", "line", "then"), entries("json_keys.json", "host"))
def test_a_command_that_needs_no_board_keeps_its_keys(release, line, then):
    """A line that names no file of its release runs once for all the releases that list it."""
    assert list(differences(then, result_of(line, release if "{release}" in line else None))) == []


@pytest.mark.rp2040
@pytest.mark.parametrize("section", ON_THE_EMULATOR)
def test_what_needs_a_board_keeps_its_keys(section):
    """Each line runs once, where it is first listed, and is compared with every release that lists it."""
    listed = [
        (release.name, line, then)
        for release in RELEASES
        for line, then in read(release / "json_keys.json").get(section, {}).items()
    ]
    assert listed
    results = getattr(outputs, section)(None, list(dict.fromkeys(line for _, line, _ in listed)))
    assert [f"{name}: {line}: {each}" for name, line, then in listed for each in differences(then, results[line])] == []


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_each_line_is_recorded_in_a_section_that_runs(release):
    for section, lines in read(release / "json_keys.json").items():
        assert section in ("host", *ON_THE_EMULATOR)
        assert [line for line, then in lines.items() if not then] == []
