"""Levels in amperes and degrees, `suggest`, and the list of what is not protected."""

import json
import re
import shlex
from itertools import product

import pytest

from cellwarden.board import unprotected
from cellwarden.settings import Settings
from cellwarden_tools import Protector, Simulation
from cellwarden_tools.device import boards
from support.board import Bench
from support.esp32 import Esp32Bench
from support.host_firmware import HostFirmware, controls, reports
from support.link import served

emulated = pytest.mark.rp2040


@pytest.mark.parametrize(("given", "volts"), [("vdiov1=25A", 0.05), ("vciov=5A", -0.01), ("vciov=-2500mA", -0.005)])
def test_a_level_in_amperes_is_taken_across_the_shunt_and_shown_in_both(cli, given, volts):
    arguments = ["parts", "S-82A1AAC", "--set", given, "--shunt", "2mOhm"]
    assert json.loads(cli(*arguments, "--json")[1])["settings"][given.split("=")[0]] == volts
    assert f"{volts * 1000:g} mV ({abs(volts) / 0.002:g} A)" in cli(*arguments)[1]


def test_verify_measures_a_level_that_is_given_in_amperes(cli):
    printed = cli("verify", "PACK-LFP", "--set", "vdiov1=20A", "--shunt", "2mOhm", "--only", "current", "--json")[1]
    (level,) = [result for result in json.loads(printed)["results"] if result["item"] == "vdiov1"]
    assert level["pass"] and level["typ"] == 0.04


def test_select_judges_the_general_protector_only_when_asked(cli, tmp_path):
    (tmp_path / "log.csv").write_text("time_s,cell1_v,current_a\n0,3.3,0\n10,3.2,-1\n20,3.3,0\n")
    arguments = ("select", tmp_path / "log.csv", "--shunt", "5mOhm", "--json")
    verdicts = {each["part"]: each["verdict"] for each in json.loads(cli(*arguments, "--family", "PACK")[1])["parts"]}
    assert verdicts == {"PACK-NMC": "passes", "PACK-LFP": "passes", "PACK-LTO": "trips", "PACK-NA": "passes"}
    assert "PACK" not in cli(*arguments)[1]


@emulated
def test_the_general_protector_cuts_and_releases_on_the_esp32s_stand_in():
    bench = Esp32Bench("esp32_5s", "PACK-LFP", 5, {"tcu": "50ms"}).started()
    assert bench.gates == (True, True)
    ((after_us, gate, on),) = bench.run(100_000, cell3=3.85, vm=-0.6)
    assert (gate, on) == ("co", False) and after_us == pytest.approx(50_000, abs=15_000)
    assert [edge[1:] for edge in bench.run(50_000, cell3=3.3, vm=0.6)] == [("co", True)]


def test_a_part_that_senses_across_its_fets_takes_amperes_across_those():
    assert Protector("DW01A", shunt="1mOhm", fets="50mOhm", vdiov1="2A").settings.values["vdiov1"] == 0.1


@pytest.mark.parametrize(
    ("given", "words"),
    [("vdiov1=25A", "shunt is not known"), ("vcu=4A", "not a number in V"), ("tcu=40C", "not a number in s")],
)
def test_a_unit_that_does_not_fit_is_refused(cli, given, words):
    status, _, error = cli("parts", "S-82A1AAC", "--set", given)
    assert status == 2 and words in error


def test_the_repl_takes_amperes_and_stores_volts(monkeypatch):
    HostFirmware(monkeypatch, "pico_1s", "S-82A1AAC")
    report = controls.configure(None, None, {"vdiov1": "8A"})
    assert report.overrides == {"vdiov1": "40mV"} and "40 mV (8 A)" in str(report)


@pytest.mark.parametrize(
    ("chemistry", "cells", "amperes"),
    [("lfp", 4, 20), ("nmc", 13, 25), *product(["lto", "na"], [1, 7], [0.5, 6, 100])],
)
def test_what_suggest_prints_works_when_followed(cli, tmp_path, monkeypatch, chemistry, cells, amperes):
    monkeypatch.chdir(tmp_path)
    status, printed, _ = cli("suggest", "--chemistry", chemistry, "--cells", cells, "--amps", amperes)
    simulate, *flash = (shlex.split(line)[1:] for line in printed.splitlines() if line.startswith("cellwarden "))
    assert status == 0 and cli(*simulate)[0] == 0 and bool(flash) == (cells <= 10)
    if saved := re.search(r"save this as (\S+): (.*)", printed):
        (tmp_path / saved[1]).write_text(saved[2])
    for command in flash:
        assert cli("build", *command[1:], "--out", "tree")[0] == 0
        stored = json.loads((tmp_path / "tree/settings.json").read_text())["settings"]
        trip = Settings(stored["part"], cells, stored["overrides"]).values["vdiov1"] / boards.load(command[2]).shunt
        assert trip == pytest.approx(1.25 * amperes, rel=0.001)
        assert trip <= 1.001 * boards.load(command[2]).description["rated_a"], "the board's guard would cut first"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("lead --cells 4 --amps 5", "give nmc"),
        ("lfp --cells 17 --amps 5", "1 to 16"),
        ("lfp --cells 4 --amps 900", "usual shunts"),
        ("lfp --cells 4 --amps -1", "usual shunts"),
        ("lfp --cells 4 --amps 20 --charge-amps 0.1", "can watch a charge of 2 to"),
    ],
)
def test_suggest_says_why_nothing_fits(cli, arguments, words):
    status, _, error = cli("suggest", "--chemistry", *arguments.split())
    assert status == 2 and words in error


def test_suggest_offers_no_chip_that_would_overcharge_the_chemistry(cli):
    def chips(chemistry):
        found = json.loads(cli("suggest", "--chemistry", chemistry, "--cells", 1, "--amps", 3, "--json")[1])
        return [Settings(chip["part"]).values["vcu"] for chip in found["chips"]]

    assert chips("lto") == [] and 3.65 < min(chips("lfp")) <= max(chips("lfp")) <= 3.9 and min(chips("nmc")) > 4.2


@pytest.mark.parametrize(
    ("board", "part", "said", "unsaid"),
    [
        ("pico_10s", "S-8209AAD", ["only 3 of the board's 10", "no discharge current", "no temperature"], "short"),
        ("pico_5s", "PACK-LFP", ["only 4 of"], "current"),
        ("pico_1s", "S-8261AAJ", ["no temperature"], "body diode"),
    ],
)
def test_build_boards_and_status_say_what_is_not_protected(cli, tmp_path, monkeypatch, board, part, said, unsaid):
    HostFirmware(monkeypatch, board, part)
    built, budget = (
        cli("build", "--board", board, "--part", part, "--out", tmp_path),
        cli("boards", board, "--part", part),
    )
    for printed in (built[1], budget[1], str(reports.status())):
        cases = "\n".join(line for line in printed.splitlines() if "not protected: " in line)
        assert all(words in cases for words in said) and unsaid not in cases


def test_a_board_file_without_a_rating_opens_and_says_so():
    board = boards.without_its_guard(boards.load("pico_1s"))
    assert "does not guard itself: give rated_a" in " ".join(unprotected.cases(board, Settings("S-82A1AAC")))


@emulated
@pytest.mark.parametrize("remedy", ["unwatched_cells=True", "cells=4"])
def test_a_cell_above_the_count_turns_the_fets_off_until_a_remedy_is_followed(remedy):
    bench = Bench("pico_5s", "S-8209AAD").started()
    bench.rig.set({"cell4": 3.6})
    assert bench.chip.run_until(lambda: bench.gates == (False, False), 20_000)
    assert "input 4 has a cell that is not watched" in bench.ask("cellwarden.status()")["reasons"][0]
    bench.repl(f"cellwarden.configure({remedy})")
    assert bench.chip.run_until(lambda: bench.gates == (True, True), 1.5e6)


def test_a_charge_through_the_body_diode_of_do_is_warned_of():
    simulation = Simulation("S-82A1AAB")
    simulation.set(volts=2.0)
    simulation.advance("1s")
    assert simulation.warnings == []
    simulation.set(charger={"volts": 4.2, "amps": 3})
    simulation.advance("10ms")
    assert "up to 3 A flows through the body diode of DO" in simulation.warnings[0]


@emulated
def test_zero_current_takes_the_offset_out_and_refuses_a_real_current(started_pico, cli):
    bench = started_pico
    with served(bench) as server:
        bench.rig.set({"vini": 0.015})
        assert "disconnect the load" in cli("calibrate", "--zero-current", "--port", server.url)[2]
        bench.rig.set({"vini": 0.003})
        assert cli("calibrate", "--zero-current", "--port", server.url)[0] == 0
    assert bench.ask("cellwarden.readings()")["vini"] == pytest.approx(0, abs=0.0003)


@emulated
@pytest.mark.parametrize(
    ("part", "short_delay", "group"),
    [
        ("DW01A", "tshort=5us", "current"),
        ("S-82A1AAC", "tciov=100us", "charge_current"),
        ("S-8245BAB", "tdl=1ms", "overdischarge"),
    ],
)
def test_the_delay_that_a_refusal_offers_passes_verify_on_the_emulator(cli, part, short_delay, group):
    command = ["verify", part, "--on", "rp2040", "--only", group, "--set"]
    offered = re.search(r"set (\S+) to accept", "".join(cli(*command, short_delay)[1:]))[1]
    status, printed, error = cli(*command, offered)
    assert status == 0, printed + error


@pytest.mark.parametrize(
    ("changes", "rated_a"),
    [({"shunt_ohm": 0.02}, 5), ({"shunt_ohm": 0.001}, 10), ({"shunt_ohm": 0.02, "rated_a": 8}, 8)],
)
def test_a_larger_shunt_inherits_the_watts_of_its_base_and_not_the_amperes(tmp_path, changes, rated_a):
    (tmp_path / "mine.json").write_text(json.dumps({"base": "pico_1s"} | changes))
    assert boards.load(str(tmp_path / "mine.json")).description["rated_a"] == pytest.approx(rated_a)


def test_a_familys_amperes_are_not_guessed_on_a_board_without_a_shunt(cli, tmp_path):
    description = {key: value for key, value in boards.load("pico_1s").description.items() if key != "shunt_ohm"}
    (tmp_path / "mine.json").write_text(json.dumps(description))
    (tmp_path / "mine.py").write_text(
        'NAME = "MINE"\nBASE = "S-82A1AAG"\nSETTINGS = {"limit": "4A"}\nSTATUSES = ["too_much"]\n'
        'def declare(r, s):\n    r.latch("too_much", r.vini > s["limit"], 0.1, r.vm < 0.01)\n'
    )
    command = "build", "--board", tmp_path / "mine.json", "--family", tmp_path / "mine.py", "--out", tmp_path / "out"
    status, _, error = cli(*command)
    assert status == 2 and "limit" in error and "shunt_ohm" in error
    assert cli(*command, "--set", "limit=20mV")[0] == 0
    (tmp_path / "mine.json").write_text(json.dumps(description | {"shunt_ohm": 0.001}))
    assert cli(*command)[0] == 0
