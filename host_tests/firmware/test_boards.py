"""Board descriptions, and which parts fit them."""

import copy
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellwarden.board.board_rules import rules_for
from cellwarden.settings import Settings, parts
from cellwarden_tools.device import boards, build
from cellwarden_tools.errors import UserError


def edited(tmp_path, name, path, value):
    description = entry = copy.deepcopy(boards.load(name).description)
    *parents, last = path.split(".")
    for key in parents:
        entry = entry[key]
    entry[last] = value
    if value is None:
        del entry[last]
    (tmp_path / "mine.json").write_text(json.dumps(description))
    return str(tmp_path / "mine.json")


@pytest.mark.parametrize(
    ("name", "path", "value", "message"),
    [
        ("pico_1s", "outputs.co", 22, "GPIO 22 is used twice"),
        ("pico_1s", "outputs.co", 26, "GPIO 26 is used twice"),
        ("pico_1s", "channels.vini.gpio", 5, "vini: GPIO 5 has no ADC"),
        ("pico_1s", "channels.vm", None, "vm is missing"),
        ("pico_1s", "outputs.do", None, "do is missing"),
        ("pico_1s", "outputs.do", 15, "USB driver borrows GPIO 15"),
        ("pico_1s", "outputs.do", 40, "no free GPIO 40"),
        ("pico_1s", "outputs.dO", 3, "dO: no such output"),
        ("pico_1s", "channels.cell1.volts_per_count", 0, "volts_per_count"),
        ("pico_1s", "format", 2, "format"),
        ("pico_1s", "made_up_inputs", True, "made_up_inputs"),
        ("pico_5s", "channels.cell3", None, "cell3 is missing"),
        ("pico_5s", "channels.cell2.mux", 1, "used twice"),
        ("pico_5s", "channels.cell2.mux", 16, "does not fit"),
        ("pico_5s", "channels.vini.mux", 14, "ADC pin of its own"),
        ("pico_5s", "channels.check_high.mux", 14, "inverted"),
        ("pico_5s", "fuse_idle", None, "fuse_idle"),
        ("pico_5s", "balance", [6, 8, 7, 9, 10], "consecutive"),
        ("pico_10s", "outputs.shift_latch", None, "shift_latch is missing"),
        ("esp32_1s", "outputs.do", 12, "strapping"),
        ("esp32_1s", "outputs.do", 37, "input only"),
        ("esp32_1s", "channels.vini.gpio", 4, "ADC1"),
    ],
)
def test_a_users_board_is_checked(tmp_path, name, path, value, message):
    with pytest.raises(UserError, match=message):
        boards.load(edited(tmp_path, name, path, value))


PATHS = [
    "channels",
    "channels.vini",
    "channels.th.mux",
    "channels.cell1.gpio",
    "outputs",
    "outputs.co",
    "inputs.psi",
    "mux",
    "balance",
    "port",
    "active_low",
]
JUNK = st.recursive(
    st.booleans() | st.integers(-2, 40) | st.floats() | st.text(max_size=3),
    lambda x: st.lists(x) | st.dictionaries(st.text(max_size=2), x),
    max_leaves=4,
)


@given(st.sampled_from(PATHS), JUNK)
def test_any_edit_gives_a_board_or_a_clear_refusal(tmp_path_factory, path, value):
    try:
        board = boards.load(edited(tmp_path_factory.getbasetemp(), "pico_5s", path, value))
    except UserError as error:
        assert "mine.json: " in str(error)
    else:
        assert "settings.json" in build.tree(board, Settings("S-8253DAA"))


@pytest.mark.parametrize(
    ("board", "part", "message"),
    [
        ("pico_1s", ("S-8253CAA",), "1 of the 2 cell channels; it has no ctl input"),
        ("pico_1s", ("S-8244AAA", 1), "no fuse output"),
        ("pico_1s", ("S-8209AAA", 1), "0 of the 1 balance outputs"),
        ("pico_5s", ("S-8209AAA", 6), "5 of the 6 cell channels"),
        ("pico_10s", ("S-8244AAA",), "no fuse output"),
        ("pico_1s", ("S-82A1AAB", 1, {"vshort": 0.7}), r"vshort \(0.7\) is outside its range"),
        ("pico_10s", ("S-8209AAA", 10, {"c_cdt": "1nF"}), "trel is shorter"),
    ],
)
def test_a_part_that_a_board_cannot_measure_or_drive_is_refused(board, part, message):
    with pytest.raises(ValueError, match=message):
        build.tree(boards.load(board), Settings(*part))


def test_every_part_fits_a_pico_and_every_one_with_gates_an_esp32():
    for part in parts.names():
        settings = Settings(part, None, {"tshort": "200us"} if part == "DW01A" else {})
        name = boards.smallest_for(settings).name
        assert name == ("pico_1s" if settings.cells == 1 else "pico_5s")
        if settings.family.NAME != "S-8244":
            rules_for(boards.load(name.replace("pico", "esp32")), settings)
