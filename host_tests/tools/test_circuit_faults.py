"""A pulled plug, a broken wire, a weak cell and a hot board, each with the firmware in the loop."""

import json
from contextlib import closing
from itertools import groupby, product

import pytest

from cellwarden.settings import Settings
from cellwarden_tools import Pack
from cellwarden_tools.device import boards
from cellwarden_tools.hardware import circuit
from cellwarden_tools.simulation.circuit_bench import CircuitBench
from cellwarden_tools.simulation.circuit_loop import CircuitSimulation
from cellwarden_tools.simulation.stage import Outside

pytestmark = pytest.mark.ngspice
exhaustive = pytest.mark.exhaustive
QUICK = {"tcu": 0.01, "tdl": 0.01}
CELL_OHMS, CELSIUS = (0.015, 0.06, 0.1, 0.3), (-20, 25, 60)


def simulation(board, part, cells=None, overrides=None, **pack):
    return CircuitSimulation(Settings(part, cells, overrides), Pack(r1=0, **pack), boards.load(board))


def after(run, seconds, **changes):
    run.set(**changes)
    run.advance(seconds)
    return run.protector.co, run.protector.do


def charger(cells):
    return {"volts": 4.7 * cells, "amps": 0.5}


def sense_wires(board, cells, mark):
    wires = [f"tap{tap}" for tap in range(cells + 1)]
    return [pytest.param(board, cells, wire, marks=mark) for wire in wires]


@pytest.mark.parametrize(
    ("board", "cells", "wire"),
    [
        ("pico_5s", 5, "sense_plug"),
        *((*each, "sense_plug") for each in (("pico_5s", 1), ("pico_10s", 10), ("esp32_5s", 5))),
        *sense_wires("pico_5s", 5, ()),
        *(
            case
            for each in (("pico_5s", 2), ("pico_5s", 3), ("pico_10s", 10))
            for case in sense_wires(*each, exhaustive)
        ),
        *sense_wires("esp32_5s", 5, exhaustive),
    ],
)
@pytest.mark.parametrize("volts", [3.1, 4.1])
def test_with_several_cells_an_open_sense_wire_turns_both_fets_off(board, cells, wire, volts):
    with simulation(board, "PACK-NMC", cells, QUICK, volts=volts) as run:
        assert after(run, 0.03, open_wires=[wire], charger=charger(cells)) == (False, False)
        assert abs(run.bench.spice["vini"]) / run.bench.board.shunt < 0.002  # amperes through the FETs
        if wire in ("sense_plug", "tap0"):  # so it does not depend on a part's own rule for a cell at 0 V
            assert "sensor_fault" in run.protector.status


@pytest.mark.parametrize(
    ("board", "part", "cells", "volts", "wire", "celsius"),
    [
        ("pico_5s", "PACK-NMC", 1, 3.7, "tap1", 25),
        pytest.param("esp32_5s", "S-82A1AAB", 1, 3.7, "tap1", 60, marks=exhaustive),
        ("pico_10s", "PACK-LTO", 1, 2.69, "tap1", 1),
        pytest.param("pico_5s", "PACK-LTO", 2, 1.95, "tap2", 25, marks=exhaustive),
        pytest.param("pico_5s", "PACK-LTO", 5, 2.4, "tap2", 25, marks=exhaustive),
    ],
)
def test_an_open_wire_stops_the_charge_of_one_cell_and_of_low_cells(board, part, cells, volts, wire, celsius):
    with simulation(board, part, cells, QUICK, volts=volts, temp_c=celsius) as run:
        assert after(run, 0.002, charger=charger(cells)) == (True, True)
        assert after(run, 0.025, open_wires=[wire]) == (False, False) and run.current < 0.01


# A cell's lowest and highest volts: LTO, and the chemistry with the highest.
@pytest.mark.parametrize(("empty", "full"), [(2.0, 2.7), pytest.param(3.0, 4.25, marks=exhaustive)])
@pytest.mark.parametrize(
    ("name", "cells"),
    [
        pytest.param(name, cells, marks=() if name != "esp32_5s" and cells in (1, most) else exhaustive)
        for name, most in (("pico_5s", 5), ("pico_10s", 10), ("esp32_5s", 5))
        for cells in range(1, most + 1)
    ],
)
def test_no_open_sense_wire_hides_a_full_cell(name, cells, empty, full):
    """An open tap reads highest, and so hides most, when the cells below it are empty and those far above are full."""
    board = boards.load(name)
    bench = CircuitBench(board, [full] * cells, [0.015] * cells, (0, 0))

    def reading(channel):
        scale = board.channels[channel]
        return scale["volts_at_zero"] + scale["volts_per_count"] * bench.counts(channel)

    with closing(bench.spice):
        for tap in range(cells + 1):
            for cell in range(1, cells + 1):
                bench.spice.set(f"emf{cell}", empty if cell < tap or cell == tap + 1 else full)
            bench.open_wires([f"tap{tap}"])
            bench.spice.advance_to(bench.spice.time + (0.01 if tap == cells else 0.001))
            seen = [reading(f"cell{cell}") for cell in range(1, cells + 1)]
            beside = seen[max(tap - 1, 0) : tap + 1]
            assert max(beside) >= full or min(beside) < -0.2 or reading("rail") < 10.5, (tap, seen)


@exhaustive
def test_the_drop_and_the_spikes_in_a_power_lead_are_not_taken_for_an_open_wire():
    bench = CircuitBench(boards.load("pico_5s"), [3.7] * 5, [0.015] * 5, (2e-6, 0), celsius=60)
    with closing(bench.spice):
        rail = bench.counts("rail")
        bench.drive("co", True)
        bench.drive("do", True)
        for step in range(40):  # 10 A, chopped at 10 kHz
            bench.connect(Outside(amperes=10 * (step % 2)), None)
            bench.spice.advance_to(bench.spice.time + 50e-6)
        assert bench.counts("rail") == pytest.approx(rail, abs=10)
        bench.connect(Outside(), (25, 0.25 / 0.0046))  # 0.25 V across the fuse and the lead
        bench.spice.set("emf1", 0)  # room for that current under the charger's volts
        bench.spice.advance_to(bench.spice.time + 0.015)
        assert bench.spice["feed"] - bench.spice["tap5"] > 0.24 and bench.counts("rail") == pytest.approx(rail, abs=10)


@pytest.mark.parametrize("links", [["link_plus"], ["link_minus"], ["link_plus", "link_minus"]], ids="+".join)
@pytest.mark.parametrize(
    "board",
    ["pico_1s", *(pytest.param(name, marks=exhaustive) for name in ("esp32_1s", "pico_5s", "pico_10s", "esp32_5s"))],
)
def test_with_a_sense_link_open_too_much_current_is_still_cut_both_ways(board, links):
    """Across 5 mOhm, the S-82A1AAG's levels of 50 and -30 mV are 10 and 6 A."""
    with simulation(board, "S-82A1AAG", None, {"tdiov1": 0.004, "tciov": 0.004}, volts=3.7, r0=0.015) as run:
        assert after(run, 0.007, open_wires=links, load="5A") == (True, True)
        assert after(run, 0.007, load="11A") == (True, False) and abs(run.current) < 0.1
        assert after(run, 0.008, load="none") == (True, True)
        assert after(run, 0.008, charger={"volts": 4.2, "amps": 7}) == (False, True) and abs(run.current) < 0.1


@pytest.mark.parametrize("board", ["pico_1s", "esp32_1s"])
@pytest.mark.parametrize("wire", ["sense_plug", "tap0", "tap1"])
def test_one_cell_is_still_protected_through_its_power_leads(board, wire):
    """This part may charge a cell at 0 V, which is how an open wire would read."""
    with simulation(board, "S-82A1AAB", None, QUICK | {"zero_volt_charge": True}, volts=3.7) as run:
        levels = run.settings.values
        assert after(run, 0.015, open_wires=[wire]) == (True, True)
        assert after(run, 0.02, volts=levels["vcu"] + 0.03, charger=charger(1)) == (False, True)
        assert not after(run, 0.02, volts=levels["vdl"] - 0.03, charger="none", load="100Ohm")[1]


@pytest.mark.parametrize(("board", "part", "cells"), [("pico_1s", "S-82A1AAC", 1), ("pico_5s", "PACK-NMC", 5)])
@pytest.mark.parametrize("wire", ["power_plug", "plus", "minus"])
def test_with_a_power_lead_open_the_sense_wires_carry_no_load_and_no_charge(board, part, cells, wire):
    with simulation(board, part, cells, volts=3.7) as run:
        for outside in ({"load": "1Ohm"}, {"load": "none", "charger": charger(cells)}):
            after(run, 0.01, open_wires=[wire], **outside)
            assert max(abs(run.bench.spice[f"ecell{cell + 1}#branch"]) for cell in range(cells)) < 0.05


def weak_cells():
    """CI takes each resistance at both ends of the temperatures, and one more part."""
    for part, ohms, celsius, volts in product(("BQ29700", "S-8261AAJ", "S-82A1AAC"), CELL_OHMS, CELSIUS, (3.1, 4.2)):
        is_usual = (part, ohms, celsius, volts) == ("BQ29700", 0.06, 25, 4.2)
        is_corner = part == "S-82A1AAC" and (celsius, volts) in ((-20, 3.1), (60, 4.2))
        yield pytest.param(part, ohms, celsius, volts, marks=() if is_usual or is_corner else exhaustive)


@pytest.mark.parametrize(("part", "ohms", "celsius", "volts"), list(weak_cells()))
def test_pico_1s_cuts_a_lasting_short_once_and_keeps_its_supply(part, ohms, celsius, volts):
    with simulation("pico_1s", part, volts=volts, r0=ohms, temp_c=celsius) as run:
        after(run, 0.04, load="short")
        assert [do for do, _ in groupby(entry.do for entry in run.protector.timeline)] == [True, False]
        assert not any("power_down" in entry.status for entry in run.protector.timeline)
        assert after(run, 0.015, load="none") == (True, True)


@pytest.mark.parametrize(
    ("board", "part"),
    [
        ("pico_1s", "S-82A1AAC"),
        ("esp32_1s", "S-82A1AAC"),
        ("pico_5s", "PACK-NMC"),
    ],
)
@pytest.mark.parametrize("celsius", [-20, 60])
def test_a_charge_stops_within_a_millisecond_of_the_pin_at_any_temperature(board, part, celsius):
    limits = {"charge_min_c": -25, "discharge_min_c": -25, "charge_max_c": 70, "discharge_max_c": 70}
    overrides = {"tciov": 0.004} | (limits if part == "PACK-NMC" else {})
    with simulation(board, part, None, overrides, volts=3.5, r0=0.015, temp_c=celsius) as run:
        run.set(charger={"volts": 4.2 * run.settings.cells, "amps": 9})
        run.advance(0.002)
        assert run.current > 8 and run.wait(0.01) and not run.protector.co
        run.advance(0.001)
        assert run.current < 0.01


def test_an_overcharge_heats_a_three_terminal_fuse_through_its_connector():
    """Such a fuse feeds its heater from the cells, so every pin of that connector must be the switched one."""
    parts = [part for block in circuit.blocks(boards.load("pico_5s")) for part in block.parts.values()]
    (connector,) = [part for part in parts if "heater" in part.device.name]
    (net,) = set(connector.nodes)
    with simulation("pico_5s", "S-8244AAA", 4, {"tcu": 0.01}, volts=3.7) as run:
        assert run.bench.spice["bplus"] - run.bench.spice[net] < 0.01
        after(run, 0.03, volts=4.6)
        assert run.bench.spice["bplus"] - run.bench.spice[net] > 17


def test_a_scenario_opens_a_wire_and_a_wrong_name_is_refused(cli, tmp_path):
    def simulate(wires, board):
        steps = f'[[step]]\nat = "1ms"\nopen_wires = {wires}\n'
        (tmp_path / "story.toml").write_text(f'part = "S-82A1AAC"\nduration = "12ms"\n{steps}')
        return cli("simulate", tmp_path / "story.toml", "--circuit", board, "--json")

    assert "sensor_fault" in json.loads(simulate('["sense_plug"]', "pico_5s")[1])["timeline"][-1]["status"]
    assert (
        "'tap2' is none of plus, minus, tap0, tap1, link_plus, link_minus, sense_plug"
        in simulate('["tap2"]', "pico_1s")[2]
    )
    assert "give a list" in simulate('"tap1"', "pico_1s")[2]
    assert "has no connectors" in simulate("[]", "pico_breadboard")[2]
