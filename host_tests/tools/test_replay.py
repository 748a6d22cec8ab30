"""`replay` and `select`."""

import json
import random
from xml.etree import ElementTree

import pytest
from vcd.reader import TokenKind, tokenize

from cellwarden.settings import Settings
from cellwarden_tools.api import power_path
from cellwarden_tools.playback.feed import Feed
from cellwarden_tools.playback.replay import _OUTPUT_CASES, replay
from cellwarden_tools.playback.select import VERDICTS, corner, select
from cellwarden_tools.recordings.recording import Recording
from support import first_is_quick
from support.traces import PARTS, random_steps

RUNTIMES = [
    "cpython",
    pytest.param("micropython", marks=pytest.mark.micropython),
    pytest.param("rp2040", marks=pytest.mark.rp2040),
]
TESTER = "Time (s),Voltage (V),Current (A)\n100,3.3,0\n110,3.0,-4\n120,2.79,-4\n130,2.9,0\n140,2.95,1\n150,3.0,1\n"


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "log.csv").write_text(text)
        return tmp_path / "log.csv"

    return write


def result(cli, *arguments):
    status, out, err = cli(*arguments, "--json")
    assert status == 0, err
    return json.loads(out)


def story(found):
    return [(entry["t"], *entry["status"]) for entry in found["timeline"]]


@pytest.mark.parametrize("on", RUNTIMES)
def test_the_public_recording_cuts_do_at_2008_310_s(cli, reference, on):
    log = reference / "logs" / "arbin_lfp_fastcharge.csv"
    first, cut = result(
        cli, "replay", log, "--part", "S-82A1AAC", "--shunt", "1mOhm", "--on", on, "--from", 2008.1, "--to", 2008.4
    )["timeline"]
    assert first == {"t": 2008.1, "status": [], "co": True, "do": True, "balance": []}
    assert (cut["status"], cut["do"]) == (["overdischarge"], False)
    assert cut["t"] == pytest.approx(2008.2777 + 0.032, abs=0.003 if on == "rp2040" else 1e-6)


@pytest.mark.parametrize("on", RUNTIMES)
def test_a_testers_file_is_timed_from_its_first_row(cli, file, on):
    found = result(cli, "replay", file(TESTER), "--part", "S-82A1AAC", "--on", on, "--from", 19.99, "--to", 20.05)
    assert story(found) == [(19.99,), (pytest.approx(20.032, abs=0.001), "overdischarge")]


def test_the_result_has_the_input_the_margins_and_the_cautions(cli, file):
    found = result(cli, "replay", file(TESTER), "--part", "S-82A1AAC")
    assert story(found) == [(0,), (20.032, "overdischarge"), (40,)]  # released at VDL, by the inferred charger
    assert found["input"] == {
        "rows": 6,
        "duration": 50,
        "cell_min": 2.79,
        "cell_max": 3.3,
        "discharge_max": 4,
        "charge_max": 1,
    }
    assert [(m["item"], m["margin"], m["t"]) for m in found["margins"]] == [("vcu", 1.125, 0), ("vdl", -0.01, 20)]
    for caution in ("not judged: give --shunt", "too far to judge", "open loop"):
        assert any(caution in warning for warning in found["warnings"])


def test_an_inferred_vm_holds_an_overcurrent_until_the_load_is_gone(cli, file):
    log = file("time_s,cell1_v,current_a\n0,3.7,0\n1,3.6,-10\n2,3.7,-1\n3,3.7,0\n4,3.7,0\n")
    assert story(result(cli, "replay", log, "--part", "S-82A1AAC", "--shunt", "5mOhm")) == [
        (0,),
        (1.016, "discharge_overcurrent_1"),
        (3,),
    ]


def test_one_cell_stands_for_all_and_the_temperature_is_judged(cli, file):
    log = file("Time (s),Voltage (V),Current (A),Temp (C)\n0,3.7,0,50\n10.24,3.8,1,50\n20,3.8,1,50\n")
    found = result(cli, "replay", log, "--part", "S-8245BAB")
    assert (found["cells"], story(found)) == (5, [(0,), (12.24, "charge_hot")])
    assert {"item": "rthch", "unit": "°C", "limit": 45, "nearest": 50, "margin": -5, "t": 10.24} in found["margins"]


def test_ctl_in_a_trace_has_the_levels_that_the_family_gives_it(cli, file, tmp_path):
    (family := tmp_path / "mine.py").write_text(
        'NAME, BASE = "MINE", "S-8253DAA"\nCTL_LEVELS = {"low": 0.0, "middle": 0.5, "high": 1.0, "open": 0.0}\n'
    )
    trace = file("time_s,cell1_v,cell2_v,cell3_v,ctl\n0,3.5,3.5,3.5,open\n1,3.5,3.5,3.5,high\n2,3.5,3.5,3.5,high\n")
    timeline = json.loads(cli("replay", trace, "--family", family, "--json")[1])["timeline"]
    assert [entry["co"] for entry in timeline] == [True, False]


def test_a_pin_trace_gives_vmp_and_ctl(cli, file):
    log = file(
        "time_s,cell1_v,cell2_v,vmp_v,ctl\n0,3.5,3.5,7,low\n1,3.5,3.5,6.4,low\n2,3.5,3.5,7,open\n3,3.5,3.5,7,open\n"
    )
    assert story(result(cli, "replay", log, "--part", "S-8253CAA")) == [
        (0,),
        (1.0045, "discharge_overcurrent_2"),
        (2, "charge_inhibit", "discharge_inhibit"),
    ]


@pytest.mark.parametrize("part", PARTS, ids=lambda part: part[0])
@pytest.mark.parametrize("with_vm", first_is_quick(False, True))
def test_leaving_rows_out_changes_nothing(file, part, with_vm):
    settings = Settings(*part)
    names = (
        {f"cell{n + 1}": f"cell{n + 1}_v" for n in range(settings.cells)}
        | {"vini": "vini_v"}
        | ({"vm": "vm_v"} if with_vm else {})
    )
    row = (
        dict.fromkeys(names, 3.5)
        | {"vini": 0, "vm": 0, "th_ratio": 0.5, "ctl": "low"}
        | {pin: int(settings.family.INPUTS.get(pin, 0)) for pin in ("ctlc", "ctld", "psi")}
    )
    names |= {name: name for name in ("th_ratio", "ctl", "ctlc", "ctld", "psi")}
    lines, time, wobble = ["time_s," + ",".join(names.values())], 0, random.Random(1)
    for wait, inputs in random_steps(settings, 5, 700):
        row |= {f"cell{n + 1}": inputs["cells"] for n in range(settings.cells) if "cells" in inputs} | inputs
        for _ in range(4):
            time += wait // 4
            noisy = row | {
                "vini": row["vini"] + wobble.choice((0, 0, 1e-4)),
                "cell1": row["cell1"] + wobble.choice((0, -0.002)),
            }
            lines.append(f"{time / 1e6}," + ",".join(str(noisy[name]) for name in names))
    with Recording(file("\n".join(lines))) as recording:
        feed = Feed(recording, settings, None)
        timeline = replay(feed).timeline
        assert timeline == replay(feed, skip=False).timeline
    assert len(timeline) > 20


def test_no_row_is_left_out_that_moves_the_mean_current_across_a_level(file):
    """Each pulse begins just past the mean's level and then rises, without passing a further one."""
    amperes = [0] * 200 + [11.2, *[19] * 8, 0] * 15 + [0] * 300
    rows = "".join(f"{place / 100},3.7,{0.005 * each}\n" for place, each in enumerate(amperes))
    with Recording(file("time_s,cell1_v,vini_v\n" + rows)) as recording:
        feed = Feed(recording, Settings("PACK-NMC", 1), None)
        timeline = replay(feed).timeline
        assert timeline == replay(feed, skip=False).timeline
    assert timeline[1].status == ("discharge_overcurrent_1",) and timeline[1].t < 2 + 3 * 0.32


def test_the_chart_and_the_waveforms_show_a_short_pulse_in_a_long_log(cli, file, tmp_path):
    log = file("time_s,cell1_v,vini_v\n0,3.7,0\n5000,3.7,0.3\n5000.001,3.7,0\n20000,3.7,0\n")
    for name in ("chart.svg", "chart.png"):
        assert (
            cli("replay", log, "--part", "S-82A1AAC", "--plot", tmp_path / name, "--vcd", tmp_path / "waves.vcd")[0]
            == 0
        )
    assert {"short_circuit", "VDL", "VSHORT", "DO", "Time (h)"} <= set(
        ElementTree.parse(tmp_path / "chart.svg").getroot().itertext()
    )
    from matplotlib.image import imread

    pixels = imread(tmp_path / "chart.png")
    assert ((pixels[..., 0] - pixels[..., 2]) > 0.2).sum() > 10  # the status band's red

    with (tmp_path / "waves.vcd").open("rb") as dump:
        tokens = list(tokenize(dump))
    code = next(token.var.id_code for token in tokens if token.kind is TokenKind.VAR and token.var.reference == "do")
    time, changes = 0, []
    for token in tokens:
        time = token.time_change if token.kind is TokenKind.CHANGE_TIME else time
        if token.kind is TokenKind.CHANGE_SCALAR and token.scalar_change.id_code == code:
            changes.append((time, token.scalar_change.value))
    assert changes == [(0, "1"), (5_000_000_280, "0"), (5_000_002_280, "1")]


def test_the_public_oscilloscope_file_replays_once_mapped(cli, reference):
    log = reference / "logs" / "scope_rigol_ds1054z_4ch.csv"
    found = result(cli, "replay", log, "--part", "S-82A1AAC", "--column", "cell1=CH1", "--column", "vini=CH3*0.01")
    assert found["input"]["rows"] == 1200


def test_select_ranks_names_the_limit_and_gives_the_shunts(cli, file):
    log = file("Time (s),Voltage (V),Current (A)\n0,3.7,0\n10,4.22,2\n20,3.0,-5\n30,3.5,0\n")
    parts = result(cli, "select", log, "--shunt", "5mOhm")["parts"]
    by_name = {part["part"]: part for part in parts}
    assert len(parts) == 36 + 10 + 71 + 1 + 18 + 41
    assert [by_name[name]["verdict"] for name in ("S-82A1AAC", "S-82A1AAG", "S-82A1AAW")] == [
        "passes",
        "marginal",
        "trips",
    ]
    assert (by_name["S-82A1AAG"]["limit"], by_name["S-82A1AAW"]["limit"]) == ("vcu", "vdiov1")
    assert (by_name["S-82A1AAC"]["shunt_max"], by_name["S-82A1AAC"]["shunt_trips"]) == pytest.approx(
        (0.031 / 5, 0.037 / 5)
    )
    with_shunt = [part["part"] for part in parts if not part["senses_across_fets"]]
    assert with_shunt[0] == "S-82A1AAC"  # 2.8 to 4.425 V, and the lowest current limit of those
    passing = [len(part["lacks"]) for part in parts if part["verdict"] == "passes"]
    assert passing == sorted(passing) and "overdischarge" in by_name["S-8244AAA"]["lacks"]


@pytest.mark.parametrize(("cells", "seed"), first_is_quick((3, 4), (3, 5), (1, 1), (1, 2), (1, 3)))
def test_select_agrees_with_a_full_replay_of_every_corner(file, cells, seed):
    pick, time, lines = random.Random(seed), 0, ["time_s,cell1_v,vini_v,temp_c", "0,3.4,0,25"]
    for _ in range(60):
        time += 10 ** pick.uniform(-4, 0.3)
        lines.append(f"{time:.6f},{pick.choice((3.4, 3.4, pick.uniform(2.5, 4.35))):.3f},0,{pick.uniform(5, 43):.1f}")
        for _ in range(pick.randint(0, 2)):
            lines.append(f"{time:.6f},3.4,{pick.uniform(-0.022, 0.06 * cells):.4f},25")
            time += 10 ** pick.uniform(-4, -1.9)
        lines.append(f"{time:.6f},{lines[-1].split(',')[1]},0,25")
    with Recording(file("\n".join(lines))) as recording:
        choices = select(recording, cells, None)
        for choice in choices:
            timelines = [
                replay(Feed(recording, corner(choice.part, cells, tight).settings, None)).timeline
                for tight in (True, False)
            ]
            assert (
                choice.verdict == VERDICTS[sum(any(not (e.co and e.do) for e in timeline) for timeline in timelines)]
            ), choice
    assert len({choice.verdict for choice in choices}) == 3


@pytest.mark.parametrize("direction", [power_path.DISCHARGE, power_path.REST, power_path.CHARGE])
def test_skipping_looks_at_every_way_in_which_vm_is_inferred(direction):
    every = {power_path.vm_terms(direction, outputs) for outputs in range(256)}
    assert {power_path.vm_terms(direction, outputs) for outputs in _OUTPUT_CASES} == every
