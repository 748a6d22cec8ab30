"""A chip from its datasheet: several parts, tolerances, its own faults, and verdicts that say what they left out."""

import json
import re
from pathlib import Path

import pytest

from cellwarden import families
from cellwarden.rules import Rules
from cellwarden.settings import Settings
from cellwarden_tools import Protector, Simulation
from cellwarden_tools.cli import output
from cellwarden_tools.datasheets.limits import limits
from cellwarden_tools.parts import own_family
from cellwarden_tools.parts.family_checks import FILE_NAMES
from support import EXAMPLES, ROOT, after
from support.board import Bench

CHIP, CHOP, WARN = (EXAMPLES / f"{name}.py" for name in ("made_up_chip", "chopped_load_limit", "low_cell_warning"))


@pytest.fixture
def changed(tmp_path):
    """A copy of a family file, with each old text replaced by the new one after it."""

    def change(*pairs, original=CHIP):
        source = original.read_text()
        for old, new in zip(pairs[::2], pairs[1::2], strict=True):
            assert old in source, old
            source = source.replace(old, new)
        (tmp_path / "mine.py").write_text(source)
        return tmp_path / "mine.py"

    return change


@pytest.fixture
def verdict(cli):
    def run(command, *arguments):
        status, printed, errors = cli(command, *arguments, "--json")
        assert status in (0, 1), errors
        return json.loads(printed) | {"status": status}

    return run


def test_the_manual_has_every_name_that_a_file_may_use():
    from cellwarden.families import common

    page = (ROOT / "docs/own-family.md").read_text("utf-8")
    in_files = {name for module in families.names() for name in vars(families.load(module))}
    in_protocol = re.findall(r"^    (?:def )?(\w+)[:(]", (ROOT / "firmware/cellwarden/protocols.py").read_text(), re.M)
    wanted = {*FILE_NAMES, *(name for name in in_protocol if name in in_files)} - {"UNITS", "PACKAGE_CODES"}
    wanted |= {name for name, value in vars(common).items() if getattr(value, "__module__", "") == common.__name__}
    sources = "".join(Path(families.load(module).__file__).read_text() for module in families.names())
    wanted |= {name for name in re.findall(r"\br\.(\w+)", sources) if hasattr(Rules(1), name)}
    assert sorted(name for name in wanted if not re.search(rf"[`.]{name}\b", page)) == []


# Tolerances.


@pytest.mark.parametrize(
    ("key", "celsius", "expected"),
    [
        ("vcu", 25, (4.23, 4.25, 4.27)),
        ("vcu", -30, (4.205, 4.25, 4.28)),
        ("vdiov1", 25, (0.045, 0.05, 0.055)),
        ("tdl", -30, (0.35, 0.5, 0.65)),
    ],
)
def test_the_limits_are_the_files(key, celsius, expected):
    assert limits(Settings("XP300-A", family=own_family.load(CHIP)), celsius)[key] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("corner", "volts", "seconds", "celsius"), [("earliest", 4.23, 0.7, 3), ("latest", 4.27, 1.3, -3)]
)
@pytest.mark.parametrize("on", ["cpython", pytest.param("micropython", marks=pytest.mark.micropython)])
def test_a_corner_moves_them(on, corner, volts, seconds, celsius):
    with Protector("XP300-A", family=CHIP, corner=corner, on=on) as p:
        assert after(p, 2, cell1=volts - 0.001, temp_c=celsius + 0.1) == []
        p.set(cell1=volts + 0.001)
        assert p.wait(2) == seconds
        assert after(p, 2, temp_c=celsius - 0.1) == ["overcharge", "charge_cold"]


@pytest.mark.parametrize(
    ("corner", "vwarn", "twarn", "vcu"), [("earliest", 3.35, 0.4, 4.22), ("latest", 3.25, 0.6, 4.24)]
)
def test_a_corner_moves_a_setting_of_ones_own_and_keeps_the_bases_other_limits(changed, corner, vwarn, twarn, vcu):
    stated = 'TOLERANCES = {"vwarn": "50mV", "twarn": "20%", "vcu": "10mV"}\nSTATUSES ='
    family = changed("STATUSES =", stated, original=WARN)
    values = Protector(family=family, corner=corner, ambient=-40).settings.values
    assert (values["vwarn"], values["twarn"], values["vcu"]) == pytest.approx((vwarn, twarn, vcu))
    assert values["vdl"] == (2.86 if corner == "earliest" else 2.72)


def test_on_a_base_without_tolerances_a_corner_moves_only_ones_own(changed):
    family = changed('"S-82A1AAG"', '"PACK-LFP"\nTOLERANCES = {"vcu": "10mV"}', original=WARN)
    values = Protector(family=family, corner="latest").settings.values
    assert (values["vcu"], values["vdl"], values["tcu"]) == (3.66, 2.5, 2)


@pytest.mark.parametrize(("volts", "expected"), [(4.22, "passes"), (4.25, "marginal"), (4.28, "trips")])
def test_select_judges_at_both_ends(verdict, tmp_path, volts, expected):
    (log := tmp_path / "log.csv").write_text(f"time_s,cell1_v,current_a\n0,3.7,0\n1,{volts},0\n5,3.7,0\n")
    found = verdict("select", log, "--family", CHIP, "--maker", "own", "--cells", 4)["parts"]
    assert {each["part"]: each["verdict"] for each in found}["XP300-A"] == expected


@pytest.mark.parametrize(
    ("old", "new", "item"),
    [
        ('r.all_cells < s["vcl"]', 'r.all_cells < s["vcl"] - 0.06', "vcl"),
        ('r.all_cells > s["vdu"]', 'r.all_cells > s["vdl"]', "vdu"),
        ('<= s["rthcl"]', '<= s["rthcl"] - 0.03', "rthcl"),
        ('>= s["rthdh"]', '>= s["rthdh"] + 0.03', "rthdh"),
    ],
)
def test_verify_measures_what_has_a_tolerance(verdict, changed, old, new, item):
    found = verdict("verify", "XP300-A", "--family", changed(old, new))
    assert found["status"] == 1 and [each["item"] for each in found["results"] if not each["pass"]] == [item]


def test_every_part_of_the_example_passes_and_verify_names_what_it_left_out(cli, verdict):
    found = verdict("verify", "--family", CHIP)
    assert found["status"] == 0 and len({each["part"] for each in found["results"]}) == 3
    assert "the settings tretry, ttemperature" in found["not_checked"]
    assert "the rules low_cell" in verdict("verify", "--family", WARN)["not_checked"]
    printed = cli("verify", "S-82A1AAC", "--only", "overcharge")[1]
    assert "tdl" in printed.partition("Not checked:")[2] and "groups first_connection, overdischarge" in printed


# `prove`.


PROOF_MARKS = {"dw01a": (), "s8244": (), "pack": pytest.mark.exhaustive, "s8245": pytest.mark.exhaustive}


@pytest.mark.parametrize(
    "module", [pytest.param(name, marks=PROOF_MARKS.get(name, pytest.mark.slow)) for name in families.names()]
)
def test_a_renamed_copy_of_a_built_in_family_passes_prove(verdict, tmp_path, module):
    family = families.load(module)
    (path := tmp_path / "copy.py").write_text(Path(family.__file__).read_text() + 'NAME, PREFIX = "MY", "MY-"\n')
    part = own_family.part_names(own_family.load(path))[0]
    fewest = Settings(part, family=own_family.load(path)).cell_range[0]
    found = verdict("prove", part, "--family", path, "--cells", fewest, "--time-limit", "3600s")
    assert found["problems"] == [] and "overcharge" in found["faults"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('cold, s["ttemperature"], outputs=CO_OFF', 'cold, s["ttemperature"], outputs=DO_OFF', "charge_cold outlasts"),
        ('cold, s["ttemperature"]', "cold, 1.6", "charge_cold outlasts"),
        ("outputs=CO_OFF | DO_OFF", "outputs=DO_OFF", "discharge_hot outlasts"),
        ('<= s["rthcl"]', '<= s["rthcl"] - 0.01', "charge_cold outlasts"),
        ('RETRYING = ["discharge_overcurrent_1", ', "RETRYING = [", "list its rule in RETRYING"),
        ('MASKS = {"vdiov1": "overcharge"}', "", "give it an entry in MASKS"),
    ],
    ids=["wrong FET", "too slow", "one FET of two", "wrong level", "a retry that is not declared", "no mask"],
)
@pytest.mark.slow
def test_prove_holds_a_family_to_its_own_word(verdict, changed, old, new, words):
    assert words in verdict("prove", "XP300-A", "--family", changed(old, new))["problems"][0]["text"]


@pytest.mark.slow
def test_without_must_cut_a_cold_limit_need_only_stop_the_charge(verdict, changed):
    found = verdict("prove", "XP300-A", "--family", changed("MUST_CUT = ", "_ = "))
    assert found["pass"] and "the delay of rthcl: give tth, or an entry in MUST_CUT" in found["not_checked"]
    for tth, passes in ((1.5, True), (1.4, False)):
        family = changed("MUST_CUT = ", "_ = ", '"tretry": "2s"', f'"tretry": "2s", "tth": {tth}')
        assert verdict("prove", "XP300-A", "--family", family)["pass"] == passes
    for wrong in (
        ('], outputs=CO_OFF, at_start=True)\n    r.latch("disch', '], outputs=DO_OFF)\n    r.latch("disch'),
        ('<= s["rthcl"]', '<= s["rthcl"] - 0.01'),
    ):
        (problem,) = verdict("prove", "XP300-A", "--family", changed("MUST_CUT = ", "_ = ", *wrong))["problems"]
        assert problem["text"].startswith("rthcl outlasts") and "MUST_CUT" in problem["text"]


def test_a_limit_that_must_cut_only_mentions_is_still_checked(verdict, changed):
    only_a_bound = (
        '"th >= rthdh", "co do"',
        '"0.9 < th < rthdh", "co do"',
        'hot, s["ttemperature"], outputs=CO_OFF | DO_OFF',
        "hot",
    )
    assert "rthdh outlasts" in verdict("prove", "XP300-A", "--family", changed(*only_a_bound))["problems"][0]["text"]


@pytest.mark.parametrize("delay", ["-1", "\"'a'\""])
def test_a_delay_of_must_cut_that_is_none_is_refused(cli, changed, delay):
    status, _, errors = cli("prove", "XP300-A", "--family", changed('"co", "ttemperature"', f'"co", {delay}'))
    assert status == 2 and "the delay of charge_cold" in errors


def test_without_a_shunt_the_charge_current_is_sensed_on_vm(changed):
    charging = (
        'KEYS = "',
        'SETTINGS = {"vciov": -0.1, "tciov": 0.01}\nKEYS = "',
        "    # In overcharge",
        "    common.charge_current(r, s, r.co_on, vm > 0)\n    #",
    )
    renamed = ('NAME = PREFIX = "DW01A"', 'NAME = PREFIX = "MY"')
    family = changed(*renamed, *charging, original=Path(families.load("dw01a").__file__))
    assert after(Protector(family=family), 0.02, vm=-0.2) == ["charge_overcurrent"]


def test_a_capacitor_has_no_tolerance_of_its_own(changed):
    stated = ('NAME = PREFIX = "S-8244"', 'NAME = PREFIX = "MY"\nTOLERANCES = {"c_ict": "10%"}')
    original = Path(families.load("s8244").__file__)
    with pytest.raises(ValueError, match="give one to the level or the delay"):
        own_family.load(changed(*stated, original=original))
    family = changed(*stated, '{"c_ict": "10%"}', '{"tcu": "10%"}', original=original)
    assert Protector("MYAAA", family=family, corner="latest", initial={"cell1": 4.6}).wait(9) == 1.65


def test_a_retry_comes_after_its_time_and_gets_no_warning():
    simulation = Simulation("XP300-A", family=CHIP)
    simulation.set(load="15A")
    simulation.advance(7)
    assert [entry.t for entry in simulation.protector.timeline] == [0, 0.1, 2.1, 2.2, 4.2, 4.3, 6.3, 6.4]
    assert simulation.warnings == []


@pytest.mark.parametrize("mask", ["True", "do_off == 0"])
@pytest.mark.slow
def test_a_mask_that_always_hides_a_fault_is_named(cli, verdict, changed, mask):
    family = changed('{"vdiov1": "overcharge"}', f'{{"vdiov1": "{mask}"}}')
    found = verdict("prove", "XP300-A", "--family", family)
    assert "vdiov1" not in found["faults"] and "vdiov1 at all, since its mask always hides it" in found["not_checked"]
    assert "vdiov1 at all" in cli("prove", "XP300-A", "--family", family)[1].partition("Not checked:")[2]


def test_prove_shows_progress_and_gives_up_at_its_limit(cli, verdict, monkeypatch):
    found = verdict("prove", "XP300-A", "--family", CHIP, "--time-limit", "1us")
    assert (found["status"], found["faults"], found["not_checked"]) == (1, [], ["everything"])
    assert found["problems"][0]["text"].startswith("nothing was proved")
    monkeypatch.setattr(output, "_REMARK_EVERY_S", 0)
    status, printed, errors = cli("prove", "XP300-A", "--family", CHIP, "--time-limit", "900s")
    assert status == 0 and "100% of the states found so far; it gives up after 900 s" in errors
    assert "vdiov1 while overcharge" in printed


# Mistakes.


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('{"vdiov1": "overcharge"}', '{"vdivo1": "overcharge"}', "no fault vdivo1; the nearest is vdiov1"),
        ('{"vdiov1": "overcharge"}', '{"vdiov1": "overchrage"}', "the nearest is overcharge"),
        ('{"vdiov1": "overcharge"}', '{"vdiov1": "overcharge and"}', "not a Python expression"),
        ('"th <= rthcl"', '"th <= rthlc"', "the nearest is rthcl"),
        ('"co", "ttemperature")', '"charge", "ttemperature")', '"co", "do" or "co do"'),
        ('"vcu": "20mV"', '"vuc": "20mV"', "the nearest is vcu"),
        ('"vcu": "20mV"', '"vcu": "20ms"', "TOLERANCES: vcu"),
        ('("-45mV", "30mV")', '("45mV", "30mV")', "one spread for both ways"),
        ('"30%"', '"100%"', "cannot fall"),
        ('"vcu": "20mV"', '"vcu": 20', "larger than vcu itself"),
        ('{"vdiov1": "overcharge"}', '{("vdiov1",): "overcharge"}', "each key as one text"),
        ('"charge_cold": ("th', '1: ("th', "give 1 a formula"),
        ("(-40, 85)", "(85, -40)", "no range of temperatures"),
        ("TOLERANCES =", "TOLERANCE =", "did you mean TOLERANCES?"),
        ("RETRYING =", "RETRYNG =", "did you mean RETRYING?"),
        ("SENSE =", "SENCE =", "did you mean SENSE?"),
        ("PREFIX =", "PREFX =", "did you mean PREFIX?"),
        ('"short_circuit"]', '"short_circut"]', "the nearest is short_circuit"),
        ('r.latch("overdischarge"', 'r.latch("overdischrage"', "the nearest is overdischarge"),
        ('s["tretry"]', 's["tretri"]', "the nearest is tretry"),
        ("r.vini > s", "r.vin > s", "the nearest is vini"),
        ("common.discharge_current", "common.discharge_curent", "the nearest is discharge_current"),
        ("counts_down=True", "count_down=True", "the nearest is counts_down"),
        ("import CO_OFF,", "import CO_OF,", "the nearest is CO_OFF"),
        ("release=waited", "release=waitd", "the nearest is waited"),
    ],
)
def test_a_misspelt_name_is_refused_with_the_nearest(cli, changed, old, new, words):
    status, _, errors = cli("parts", "XP300-A", "--family", changed(old, new))
    assert status == 2 and re.search(r"mine\.py, line \d+: ", errors) and words in errors, errors


def test_a_name_that_is_near_a_status_may_be_kept_as_a_status_of_ones_own(changed):
    family = changed('"overdischarge"', '"overdischrage"', "MASKS =", 'STATUSES = ["overdischrage"]\nMASKS =')
    assert after(Protector("XP300-A", family=family), 1, cell1=2) == ["overdischrage"]


def test_a_fuse_cannot_count_down(changed):
    renamed = ('NAME = PREFIX = "S-8244"', 'NAME = PREFIX = "MY"', "role=WATCHES_CELLS", "counts_down=True")
    with pytest.raises(ValueError, match="only an unbroken overcharge"):
        own_family.load(changed(*renamed, original=Path(families.load("s8244").__file__)))


# On a board.


@pytest.mark.parametrize("on", ["cpython", pytest.param("rp2040", marks=pytest.mark.rp2040)])
@pytest.mark.parametrize(("on_ms", "off_ms", "cut_at_s"), [(8, 2, 0.328), (4, 6, None)])
def test_a_chopped_load_is_cut_if_it_is_on_for_most_of_the_time(on, on_ms, off_ms, cut_at_s):
    """Each period adds 6 ms, so the 33rd pulse reaches 200 ms.

    A board also counts while the mean is past the level. With a time constant of 64 ms, 40 mV passes 34 mV after
    121 ms, of which 73 were counted. That makes 248 ms, which the ripple moves by up to a period.
    """
    p = Protector(family=CHOP, on=on)
    for _ in range(45):
        for vini, milliseconds in ((0.05, on_ms), (0, off_ms)):
            p.set(vini=vini)
            p.advance(milliseconds / 1000)
    cuts = [entry for entry in p.timeline if not entry.do]
    assert [entry.status for entry in cuts] == ([["chopped_overload"]] if cut_at_s else [])
    earliest, latest = (cut_at_s, cut_at_s) if on == "cpython" or not cuts else (0.238, 0.258)
    assert all(earliest <= entry.t <= latest for entry in cuts)


@pytest.mark.rp2040
def test_a_stall_does_not_erase_a_count():
    """0.8 s of the delay's 1 s are counted. The break of 0.3 s takes some of that back, but at most its own length."""
    bench = Bench("pico_1s", "CHOP", None, {"tchopped": "1s", "tdiov1": "2s"}, family=CHOP).started()
    bench.run(800_000, vini=0.05)
    bench.repl("machine.lightsleep(5)")
    assert bench.chip.run_until(lambda: bench.gates == (True, True), 300_000)
    bench.run(300_000, vini=0)
    (cut_after_us, *_), *_ = bench.run(700_000, vini=0.05, vm=3.5)
    assert 100_000 < cut_after_us <= 500_000


@pytest.mark.rp2040
def test_the_example_passes_verify_on_a_board(verdict):
    assert verdict("verify", "XP300-A", "--family", CHIP, "--on", "rp2040", "--only", "current")["status"] == 0


@pytest.mark.rp2040
@pytest.mark.parametrize("part", ["S-82A1AAC", "S-8245BAB"])
def test_a_board_starts_off_at_a_power_on_only(verdict, part):
    found = verdict("verify", part, "--set", "first_connection=off", "--on", "rp2040", "--only", "first_connection")
    assert [(each["item"], each["pass"]) for each in found["results"]] == [
        ("first_connection", True),
        ("first_waking", True),
    ]
    bench = Bench("pico_5s", part, None, {"first_connection": "off"}, inputs={"vm": -0.1}).started()
    bench.run(20_000)
    bench.run(1000, vm=3)
    assert bench.gates == (True, True)
    bench.chip.begin("import machine, time\ntime.sleep_ms(50)\nmachine.reset()")  # the REPL answers first
    bench.run(1_000_000)
    assert bench.gates == (True, True)
    bench.chip.power_cycle()
    bench.run(1_000_000)
    assert not bench.gates[1]


def test_a_status_equals_a_list_and_a_tuple_of_its_names():
    p = Protector("S-82A1AAC")
    after(p, 2, cell1=4.5)
    seen = p.timeline.statuses()
    assert p.status == seen[-1] == p.timeline[-1].status and seen[-1] == p.status and p.status in seen
    assert seen == [[], ["overcharge"]] and seen == [(), ("overcharge",)] and p.status == ("overcharge",)
    assert not (p.status != seen[-1] or seen[-1] != p.status) and p.status != seen[0] and seen[-1] != "overcharge"
    assert isinstance(p.status, list) and isinstance(seen[-1], tuple) and set(seen) == {(), ("overcharge",)}
    assert (
        json.dumps([p.status, seen]) == '[["overcharge"], [[], ["overcharge"]]]' and repr(p.status) == "['overcharge']"
    )
