"""`flash` loosens no stored limit unasked."""

import json
import re

import pytest

from cellwarden.board import Board, store
from cellwarden.planning.plan import Plan
from cellwarden.settings import Settings, overrides
from cellwarden_tools.datasheets.corners import at_corner
from cellwarden_tools.device import boards, build
from cellwarden_tools.errors import UserError
from cellwarden_tools.link import installed
from cellwarden_tools.link.carry_over import CURRENT_LEVELS, Request, carry_over
from cellwarden_tools.parts import own_family
from support import EXAMPLES, ROOT
from support.board import Bench
from support.host_firmware import HostFirmware, sources
from support.link import served

LFP = {"vcu": "3.65", "vcl": "3.45"}


def test_the_same_part_keeps_its_overrides_and_cells_and_set_adds_to_them():
    old = Settings("S-8209AAA", 5, {"vcu": 4.08, "c_cdt": "22nF"})
    outcome = carry_over(Request("s8209aaa", None, {"vdl": "2.6", "tdet": "50ms"}), old)
    assert (outcome.settings.cells, outcome.settings.overrides) == (5, {"vcu": 4.08, "vdl": "2.6", "tdet": "50ms"})
    assert outcome.notes[0] == "kept vcu=4.08" and "vdl from 2.5 V to 2.6 V" in outcome.notes[1]
    assert carry_over(Request("S-8209AAA"), old).notes[-1] == "no setting changed"


def test_set_is_judged_together_with_the_stored_overrides():
    old = Settings("S-82A1AAC", None, LFP)
    assert carry_over(Request("S-82A1AAC", None, {"vcu": "3.6"}), old).settings.values["vcl"] == 3.45
    with pytest.raises(UserError, match=r"vcl=3\.45.*--fresh"):
        carry_over(Request("S-82A1AAC", None, {"vcu": "3.4"}), old)


def test_fresh_drops_them_and_says_so():
    outcome = carry_over(Request("S-82A1AAC", fresh=True), Settings("S-82A1AAC", None, LFP))
    assert outcome.settings.values["vcu"] == 4.425 and outcome.drops_something
    assert "vcu from 3.65 V to 4.425 V" in outcome.notes[-1]


@pytest.mark.parametrize(
    ("old", "stored", "new", "stops"),
    [
        ("S-82A1AAC", LFP, "S-82A1AAB", True),
        ("S-82A1AAC", {"vcu": 4.5}, "S-82A1AAB", False),
        ("S-82A1AAC", {"vdl": 2.6}, "S-82A1AAB", True),
        ("S-82A1AAC", {"vdl": 2.4}, "S-82A1AAB", False),
        ("S-82A1AAC", {"vciov": -0.02}, "S-82A1AAB", True),
        ("S-82A1AAC", {"tdiov1": "32ms"}, "S-82A1AAB", False),
        ("S-82A1AAB", {"zero_volt_charge": False}, "S-82A1AAE", True),
        ("S-82A1AAC", {"vdiov2": 0.1, "tdiov2": 0.004}, "S-82A1AAB", True),
        ("S-8245BAB", {"c_cct": "47nF"}, "S-8245BAA", True),
        ("S-8245BAB", {"c_cct": "220nF"}, "S-8245BAA", False),
        ("S-8245BAB", {"rthch": "40C"}, "S-8245BAA", True),
        ("S-8245BAB", {"ntc_b": 3950}, "S-8245BAA", True),
    ],
)
def test_another_part_stops_only_if_it_would_loosen_an_override(old, stored, new, stops):
    before = Settings(old, None, stored)
    if stops:
        with pytest.raises(UserError, match=r"loosen.*--set.*--fresh"):
            carry_over(Request(new), before)
        assert carry_over(Request(new, None, stored), before).settings.overrides == stored
    outcome = carry_over(Request(new, fresh=stops), before)
    assert outcome.settings.overrides == {} and outcome.drops_something


def test_another_part_leaves_no_cell_unwatched_unasked():
    with pytest.raises(UserError, match="3 of 5 cells"):
        carry_over(Request("S-8209AAB"), Settings("S-8209AAA", 5))


@pytest.mark.rp2040
def test_flashing_again_keeps_an_lfp_cells_level_and_a_refusal_leaves_the_board_protecting(cli):
    bench = Bench("pico_1s", "S-82A1AAC", None, LFP).started()
    mark = bench.mark()
    with served(bench) as server:
        flash = ["flash", "--board", "pico_1s", "--port", server.url, "--json", "--part"]
        assert cli(*flash, "S-82A1AAB")[0] == 2 and bench.edges_since(mark) == []
        assert json.loads(cli(*flash, "S-82A1AAC")[1])["flash_notes"][0] == "kept vcu=3.65, vcl=3.45"
    assert bench.ask("cellwarden.configure()")["settings"]["vcu"] == pytest.approx(3.65)
    with served(bench) as server:
        assert cli("flash", "--board", "pico_1s", "--port", server.url, "--part", "S-82A1AAB", "--fresh")[0] == 0
    assert bench.ask("cellwarden.configure()")["overrides"] == {}
    assert "3.65" in bench.repl("print(open('settings.json.old').read())")


def on_another_shunt(old, shunt, part=None, **given):
    return carry_over(Request(part or old.part, None, given, False, old.own_family, shunt), old)


@pytest.mark.parametrize(
    ("key", "amperes"), [("vdiov1", 8), ("vdiov2", 55), ("vshort", 150), ("vciov", -3), ("vflow", 1.5)]
)
def test_a_level_in_amperes_stays_those_amperes_on_a_smaller_shunt(key, amperes):
    old = Settings("PACK-NMC", None, {"vshort": "150A", "vdiov2": "55A", key: f"{abs(amperes)}A"}, shunt=0.005)
    outcome = on_another_shunt(old, 0.002)
    assert outcome.settings.values[key] == pytest.approx(amperes * 0.002)
    assert "the shunt from 5 mOhm to 2 mOhm" in outcome.notes[-1]


def test_a_setting_of_ones_own_in_amperes_stays_those_amperes():
    family = own_family.load(EXAMPLES / "pack_with_warning_and_heater.py")
    for given, amperes in (({}, 8), ({"warn_current": "6A"}, 6), ({"warn_current": 7}, 7)):
        old = Settings("MY-LFP", None, given, family, 0.005)
        assert on_another_shunt(old, 0.002).settings.values["warn_current"] == pytest.approx(amperes * 0.002)
    with pytest.raises(UserError, match=r"warn_current from 40 mV \(8 A\) to 40 mV \(20 A\)"):
        on_another_shunt(Settings("MY-LFP", None, {"warn_current": "40mV"}, family, 0.005), 0.002)


@pytest.mark.parametrize("shunt", [0.002, None])
@pytest.mark.parametrize(
    "stored", [{"vdiov1": "40mV"}, {"vciov": "-15mV"}, {"vflow": "5mV"}, {"vdiov_cold": "20mV", "cold_c": 5}]
)
def test_a_level_stored_in_volts_stops_a_shunt_that_would_loosen_it(stored, shunt):
    """Release e331208 stored volts, however a level was given."""
    old, key = Settings("PACK-NMC", None, stored, shunt=0.005), next(iter(stored))
    with pytest.raises(UserError, match=rf"shunt would loosen.*{key} from.*--set.*--fresh"):
        on_another_shunt(old, shunt)
    assert on_another_shunt(old, shunt, **stored).settings.values[key] == old.values[key]
    assert on_another_shunt(old, 0.01).settings.values[key] == old.values[key]


def test_the_remedy_that_flash_names_keeps_the_amperes():
    old = Settings("S-82A1AAG", None, {"vdiov1": "20mV", "vciov": "-10mV"}, shunt=0.005)
    with pytest.raises(UserError) as refusal:
        on_another_shunt(old, 0.001)
    values = on_another_shunt(old, 0.001, **dict(re.findall(r"--set (\w+)=(\w+)", str(refusal.value)))).settings.values
    assert (values["vdiov1"], values["vciov"]) == (0.004, -0.002)


def test_another_part_is_judged_in_amperes():
    """The S-82A1AAC trips at 34 mV: 6.8 A on 5 mOhm, and 34 A on 1 mOhm. The BQ29700's depend on its FETs."""
    old = Settings("S-82A1AAG", None, {"vdiov1": "25A"}, shunt=0.005)
    assert on_another_shunt(old, 0.005, "S-82A1AAC").drops_something
    for shunt, part in ((0.001, "S-82A1AAC"), (0.005, "BQ29700")):
        with pytest.raises(UserError, match=r"loosen.*vdiov1 from 125 mV \(25 A\)"):
            on_another_shunt(old, shunt, part)


def test_a_new_shunt_is_a_change_of_the_parts_own_levels():
    (note,) = on_another_shunt(Settings("S-82A1AAG", shunt=0.005), 0.001).notes
    assert "vdiov1 from 50 mV (10 A) to 50 mV (50 A)" in note
    assert carry_over(Request("BQ29700", shunt=0.001), Settings("BQ29700"), old_shunt=0.005).notes == [
        "changed the shunt from 5 mOhm to 1 mOhm"
    ]


def test_amperes_that_make_no_sense_on_the_new_shunt_stop_flash():
    for shunt in (0.05, None):
        with pytest.raises(UserError, match=r"vdiov1=4A.*--fresh"):
            on_another_shunt(Settings("S-82A1AAG", None, {"vdiov1": "4A"}, shunt=0.005), shunt)


def test_flash_knows_every_level_that_may_be_given_in_amperes():
    assert set(CURRENT_LEVELS) == set(overrides._CURRENT_LEVELS)


def test_a_lower_vflow_is_stricter():
    assert carry_over(Request("PACK-LFP"), Settings("PACK-NMC", None, {"vflow": "30mV"})).drops_something


def pico_1s(**changes):
    return Board(boards.load("pico_1s").description | changes)


def with_channel(board, name, **changes):
    return Board(board.description | {"channels": board.channels | {name: board.channels[name] | changes}})


def stored_on(board, settings, calibration=None):
    files = build.tree(board, settings, calibration)
    return {f"/{name}": files[name] for name in ("settings.json", "board.json")}


def found_by_flash(files, board, fresh=False):
    return installed.read(
        lambda path: files.get(path, b""), board, Request("S-82A1AAG", fresh=fresh, shunt=board.shunt)
    )


def test_a_board_file_copied_by_hand_leaves_amperes_as_they_were_given(monkeypatch):
    built = stored_on(pico_1s(), Settings("S-82A1AAG", None, {"vdiov1": "4A"}, shunt=0.005))["/settings.json"]
    firmware = HostFirmware(monkeypatch, "pico_1s", "S-82A1AAG")
    assert firmware.configure(vdiov1="4A").overrides == {"vdiov1": "20mV"}
    firmware.configure(vcu=4.2)
    for kept in (store.decode(built), sources.stored()):
        assert Plan(pico_1s(shunt_ohm=0.001), kept).settings.values["vdiov1"] == 0.004
        assert kept["overrides"]["vdiov1"] == "20mV"  # for an earlier release, which reads nothing else
    for value, volts in (("30mV", 0.03), (None, 0.05)):
        firmware.configure(vdiov1="4A")
        firmware.configure(vdiov1=value)
        assert Plan(pico_1s(shunt_ohm=0.001), sources.stored()).settings.values["vdiov1"] == volts


def test_a_build_stores_volts_where_the_amperes_were_meant_for_other_ohms_or_a_corner_moved_them():
    given = {"vdiov1": "10A"}
    for settings, volts in (
        (Settings("S-82A1AAG", None, given, shunt=0.002), 0.02),
        (Settings("BQ29700", None, given, fets=0.005), 0.05),
        (at_corner(Settings("S-82A1AAG", None, given, shunt=0.005), "latest"), 0.053),
    ):
        kept = store.decode(stored_on(pico_1s(), settings)["/settings.json"])
        assert Plan(pico_1s(), kept).settings.values["vdiov1"] == pytest.approx(volts)


def test_the_old_shunt_is_that_of_the_board_which_the_settings_were_stored_for():
    files, mine = stored_on(pico_1s(), Settings("S-82A1AAG")), pico_1s(name="mine", shunt_ohm=0.001)
    assert found_by_flash(files, pico_1s(shunt_ohm=0.001)).settings.sense_ohms == 0.005
    for board_file in (b"", b"[", json.dumps(mine.description).encode()):
        assert found_by_flash(files | {"/board.json": board_file}, mine).settings.sense_ohms == 0.005


def test_overrides_that_a_copied_board_file_has_made_nonsense_of_are_not_dropped_unasked():
    files = stored_on(pico_1s(), Settings("S-82A1AAG", None, {"vdiov1": "4A", **LFP}, shunt=0.005))
    files["/board.json"] = json.dumps((large := pico_1s(shunt_ohm=0.05)).description).encode()
    with pytest.raises(UserError, match=r"vcu=3\.65.*--fresh"):
        found_by_flash(files, large)
    assert found_by_flash(files, large, fresh=True).loses_something
    assert found_by_flash(files, pico_1s()).settings.values["vdiov1"] == 0.02


@pytest.mark.parametrize(
    ("board", "kept"),
    [
        (pico_1s(name="mine", shunt_ohm=0.001), "cell1 vini"),
        (with_channel(pico_1s(), "cell1", filter_s=1e-3), "cell1 vini"),
        (with_channel(pico_1s(), "cell1", volts_per_count=0.0015), "vini"),
        (with_channel(pico_1s(), "vini", volts_at_zero=-0.19), "cell1"),
        (with_channel(pico_1s(), "vini", gpio=29), "cell1"),
        (boards.load("pico_5s"), ""),
        (boards.load("pico_bare"), ""),
    ],
)
def test_a_calibration_is_kept_for_each_channel_that_is_the_same(board, kept):
    calibration = {"cell1": [1.01, 0], "vini": [1, 0.001]}
    found = found_by_flash(stored_on(pico_1s(), Settings("S-82A1AAG"), calibration), board)
    assert found.calibration == {name: calibration[name] for name in kept.split()}
    assert found.loses_something == (found.calibration != calibration) == ("dropped" in "".join(found.notes))


def test_a_calibration_is_not_kept_behind_a_multiplexer_whose_lines_have_moved():
    board = boards.load("pico_5s")
    files = stored_on(board, Settings("S-82A1AAG"), {"cell1": [1.01, 0], "vini": [1, 0.001]})
    assert list(found_by_flash(files, Board(board.description | {"mux": board.mux[::-1]})).calibration) == ["vini"]


def test_what_an_earlier_release_stored_keeps_its_calibration_and_stops_a_smaller_shunt():
    install = ROOT / "host_tests/released/e331208/installs/built"
    board = Board(boards.load(str(install)).description | {"name": "mine", "shunt_ohm": 0.001})
    found = found_by_flash({f"/{path.name}": path.read_bytes() for path in install.iterdir()}, board)
    assert list(found.calibration) == ["cell1", "vini"]
    with pytest.raises(UserError, match="--set vdiov1=10A keeps the amperes"):
        on_another_shunt(found.settings, board.shunt)
