"""Faults of the outside world against a board's parts, with its pins driven by the test."""

from collections import defaultdict
from contextlib import closing, contextmanager

import pytest

from board_pages import ratings
from cellwarden.settings import Settings, parts
from cellwarden_tools.api.power_path import SHORT_OHMS
from cellwarden_tools.datasheets.limits import limits
from cellwarden_tools.device import boards
from cellwarden_tools.hardware import circuit
from cellwarden_tools.simulation.circuit_bench import CircuitBench
from cellwarden_tools.simulation.stage import Outside

NAMES = ["pico_1s", "pico_5s", "pico_10s", "esp32_1s", "esp32_5s"]


@contextmanager
def bench(name, volts=4.2, henries=(0.5e-6, 0.5e-6), cells=None):
    board = boards.load(name)
    count = cells or board.cells
    found = CircuitBench(board, [volts] * count, [0.015] * count, henries)
    with closing(found.spice):
        yield found


def wait(board, seconds):
    """An ESP32's dead-man needs its heartbeat meanwhile."""
    end = board.spice.time + seconds
    while board.spice.time < end - 1e-7:
        beat = int(board.spice.time / 250e-6 + 0.01)
        if "heartbeat" in board.board.outputs:
            board.drive("heartbeat", beat % 2)
        board.spice.advance_to(min((beat + 1) * 250e-6, end))


def turn_on(board):
    board.drive("co", True)
    board.drive("do", True)
    wait(board, 0.002)


def voltage_ratings(board):
    """(part, pins, the two nets, lowest, highest) for every voltage rating."""
    for part in (part for block in circuit.blocks(board.board) for part in block.parts.values()):
        nets = dict(zip(part.device.units[0], part.nodes, strict=True))
        for pins, (lowest, highest) in part.device.volts.items():
            high, low = [*(nets[pin] for pin in pins.split()), "0"][:2]
            if all(net == "0" or net in board.spice for net in (high, low)):
                yield part.name, pins, high, low, lowest, highest


def watch_voltages(board, also=lambda: None):
    exceeded, rated = {}, list(voltage_ratings(board))

    def check():
        for name, pins, high, low, lowest, highest in rated:
            volts = board.spice[high] - board.spice[low]
            if not lowest <= volts <= highest:
                exceeded[name, pins] = max(exceeded.get((name, pins), 0), volts, key=abs)
        also()

    board.spice.on_step = check
    return exceeded


def test_the_boards_are_rated_for_the_slowest_listed_part():
    slowest = max(limits(Settings(part))["tshort"].max for part in parts.names() if "tshort" in Settings(part).values)
    assert slowest * 1e6 == pytest.approx(ratings.LATEST_CUT_US)


@pytest.mark.ngspice
@pytest.mark.parametrize("henries", [(2e-6, 0), (0, 2e-6)], ids=["to the cells", "to the load"])
@pytest.mark.parametrize("name", NAMES)
def test_in_a_hard_short_with_the_latest_cut_no_part_passes_its_rating(name, henries):
    with bench(name, henries=henries) as board:
        spice, heat, peaks, last, supply = board.spice, defaultdict(float), defaultdict(float), [0.0], []
        power = next(block for block in circuit.blocks(board.board) if block.name == "power").parts
        fets, suppressors = len([label for label in power if label[0] == "Q"]) // 2, 1 + ("D3" in power)

        def integrate():
            """The shunt's current is the FETs' until the cut, and then the suppressors'."""
            amperes = (spice["sense_plus"] - spice["sense_minus"]) / board.board.shunt
            clamping = spice["power_drains"] - spice["vini"] > 10 and spice["do_gate"] - spice["vini"] < 2
            shares = {"Q1": amperes / fets, "Q2": amperes / fets, "D1": amperes / suppressors * clamping}
            for label, current in (shares | {"D2": spice["lload#branch"] - amperes}).items():
                heat[label] += current**2 * (spice.time - last[0])
                peaks[label] = max(peaks[label], current)
            supply.append(spice["vsys"])
            last[0] = spice.time

        turn_on(board)
        last[0] = spice.time
        exceeded = watch_voltages(board, integrate)
        board.connect(Outside(1 / SHORT_OHMS), None)
        wait(board, ratings.LATEST_CUT_US * 1e-6)
        board.drive("do", False)
        wait(board, 0.002)
        assert exceeded == {} and abs(board.current) < 0.1
        assert 0.6 < fets * peaks["Q1"] / ratings.fault_amperes(board.board) <= 1
        assert min(supply) > 3, "the short must not brown the board out"
        for label, ampere_squared_seconds in heat.items():
            amperes, seconds = power[label].device.pulse
            assert ampere_squared_seconds <= amperes**2 * seconds, label
            assert label[0] == "D" or peaks[label] <= amperes, label


@pytest.mark.ngspice
@pytest.mark.parametrize("name", ["pico_1s", "pico_10s"])
@pytest.mark.parametrize("pull", ["pull_vss", "pull_vdd"])
def test_a_reversed_charger_overloads_no_resistor(name, pull):
    with bench(name) as board:
        board.drive(pull, True)
        exceeded = watch_voltages(board)
        board.connect(Outside(), (100, -2))  # 2 A the wrong way, at whatever voltage that takes
        wait(board, 0.002)
        assert exceeded == {} and board.spice["vm"] > 4.2 * board.board.cells
        for part in (part for block in circuit.blocks(board.board) for part in block.parts.values()):
            if part.device.model == "R":
                volts = board.spice[part.nodes[0]] - board.spice[part.nodes[1]]
                assert volts**2 / part.value <= part.device.watts, part.name


@pytest.mark.ngspice
@pytest.mark.parametrize("name", ["pico_1s", "pico_5s"])
def test_copper_in_the_currents_path_changes_no_reading(name):
    with bench(name, 3.7) as board:
        turn_on(board)
        board.connect(Outside(amperes=20), None)
        wait(board, 0.002)
        vini, cell = (board.board.channels[each] for each in ("vini", "cell1"))
        assert board.spice["vini"] == pytest.approx(0.12, abs=0.001)
        assert vini["volts_at_zero"] + vini["volts_per_count"] * board.counts("vini") == pytest.approx(0.1, abs=0.001)
        assert cell["volts_at_zero"] + cell["volts_per_count"] * board.counts("cell1") == pytest.approx(3.4, abs=0.004)


@pytest.mark.ngspice
def test_ten_cells_are_drained_alike_and_do_not_power_the_board_through_their_taps():
    with bench("pico_10s") as board:
        drains = [-board.spice[f"ecell{cell}#branch"] for cell in range(1, 11)]
        assert max(drains) < 1.2e-3 and max(drains) - min(drains) < 0.4e-3, drains
        board.spice.set("adapter", 0)
        board.lose_supply()
        wait(board, 0.3)
        assert board.spice["v33"] < 0.4


@pytest.mark.ngspice
def test_without_its_jumper_no_bypass_draws_current():
    with bench("pico_5s") as board:
        board.bypass(0b11111)
        wait(board, 0.001)
        assert -board.spice["ecell3#branch"] > 0.07
        board.spice.set("jumper_fitted", 0)
        wait(board, 0.001)
        assert -board.spice["ecell3#branch"] < 0.001


@pytest.mark.ngspice
def test_the_supply_of_pico_1s_holds_through_a_reset():
    with bench("pico_1s", 2.5) as board:
        board.drive("power_hold", False)
        wait(board, 1.0)  # several starts
        assert board.spice["vsys"] > 2


@pytest.mark.ngspice
def test_the_breadboards_dividers_match_its_description():
    with bench("pico_breadboard", 3.7) as board:
        turn_on(board)
        for load, charger in ((Outside(amperes=1), None), (Outside(), (4.5, 0.5))):
            board.connect(load, charger)
            wait(board, 0.002)
            for name, net in (("vini", "vini"), ("vm", "vm"), ("cell1", "pplus")):
                channel = board.board.channels[name]
                reading = channel["volts_at_zero"] + channel["volts_per_count"] * board.counts(name)
                assert reading == pytest.approx(board.spice[net], abs=1.5 * channel["volts_per_count"]), name
