"""The settings file."""

from binascii import crc32

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellwarden import chips, supervisor
from cellwarden.board import file_layout, store
from cellwarden.planning import plan_file
from cellwarden.planning.plan import Plan
from cellwarden.starting import plan_sources, stored_plan
from cellwarden_tools.device import boards
from support import micropython

# As format 1 wrote it. Every later release must read this.
FORMAT_1 = (
    b'{"format": 1, "crc32": "3316cf64", "settings": {"board": "pico_1s", "part": "S-82A1AAC", "cells": 1, '
    b'"overrides": {"vcu": "4.3V"}, "calibration": {"cell1": [1.002, -0.004]}}}\n'
)


def test_format_1_is_read():
    assert store.decode(FORMAT_1) == {
        "board": "pico_1s",
        "part": "S-82A1AAC",
        "cells": 1,
        "overrides": {"vcu": "4.3V"},
        "calibration": {"cell1": [1.002, -0.004]},
    }


@pytest.mark.micropython
@pytest.mark.slow
def test_a_power_cut_at_any_byte_of_a_save_leaves_the_old_settings_or_the_new():
    outcomes = micropython("cut_power.py")
    assert outcomes["old"] > 4000 and outcomes["new"] >= 8


def test_every_flipped_bit_and_every_truncation_is_refused():
    flips = [
        FORMAT_1[:at] + bytes([FORMAT_1[at] ^ 1 << bit]) + FORMAT_1[at + 1 :]
        for at in range(len(FORMAT_1))
        for bit in range(8)
    ]
    for damaged in flips + [FORMAT_1[:length] for length in range(len(FORMAT_1))]:
        with pytest.raises(ValueError, match="settings file"):
            store.decode(damaged)


def test_a_later_format_is_refused_by_name():
    with pytest.raises(ValueError, match="format 2"):
        store.decode(FORMAT_1.replace(b'"format": 1', b'"format": 2'))


JSON = st.recursive(
    st.none() | st.integers() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=6,
)


@given(st.binary() | JSON.map(store.encode))
def test_any_bytes_give_settings_or_a_clear_refusal(data):
    with pytest.raises(ValueError, match="settings file"):
        store.decode(data)


@given(st.dictionaries(st.text(), st.text()), st.text())
def test_any_text_comes_back_as_it_was(overrides, name):
    stored = {"board": name, "part": name, "overrides": overrides, "calibration": {}}
    assert store.decode(store.encode(stored)) == stored


def test_a_character_that_a_board_has_stored_as_two_halves_is_whole_again():
    """MicroPython reads the escapes of an emoji as two characters, and then writes each in three bytes."""
    name = "pack \N{BATTERY}"
    halves = "pack \ud83d\udd0b".encode("utf-8", "surrogatepass")
    body = b'{"board": "%s", "part": "X", "overrides": {"label": "%s"}, "calibration": {}}' % (halves, halves)
    stored = store.decode(b'{"format": 1, "crc32": "%08x", "settings": %s}\n' % (crc32(body), body))
    assert (stored["board"], stored["overrides"]["label"]) == (name, name)


@pytest.mark.parametrize(
    "calibration",
    [
        [],
        {"cell2": [1, 0]},
        {"cell1": 1.0},
        {"cell1": [1, "0"]},
        {"cell1": [1.2, 0]},
        {"cell1": [1, 0.2]},
        {"vini": [float("nan"), 0]},
    ],
)
def test_an_implausible_calibration_is_refused(calibration):
    with pytest.raises(ValueError, match="calibration"):
        store.check_calibration(calibration, boards.load("pico_1s").channels)


def test_a_plan_is_used_only_with_the_files_that_it_came_from(tmp_path, monkeypatch):
    made = Plan(boards.load("pico_1s"), {"part": "S-82A1AAC", "overrides": {}, "calibration": {}})
    files = 12345, chips.Rp2040, 77, b"settings", b""
    monkeypatch.setattr(file_layout, "PLAN_PATH", path := tmp_path / "plan.bin")
    path.write_bytes(b"".join(plan_file.pack(made.result(), made.scan.board, plan_sources(*files))))
    for name in ("legend_end", "legend_checksum"):  # a plan that holds sets these
        monkeypatch.setattr(supervisor, name, 0)
    assert stored_plan(plan_sources(*files))[1:3] == (made.table, made.scan.words)
    for place, other in enumerate((12346, chips.Rp2350, 78, b"other", b"other")):
        assert stored_plan(plan_sources(*files[:place], other, *files[place + 1 :])) is None
