"""A board's own limits, against "The board's own limits" in `docs/safety.md`. Each board here carries 10 A."""

import pytest

from cellwarden import engine, supervisor
from cellwarden.board import Board, layout
from cellwarden.ports import sensing
from cellwarden.rules import status_names
from cellwarden.settings import Settings
from cellwarden_tools.device import boards
from cellwarden_tools.emulator.host_board import HostBoard
from cellwarden_tools.emulator.waveforms import Chopped
from support import EXAMPLES

ON, OFF = (True, True), (False, False)
SHUNT_OHMS, PATH_OHMS, DIODE_VOLTS = 0.005, 0.012, 0.7
BLIND = ("pico_5s", "S-8209AAD", 5)  # it watches no current
either_way = pytest.mark.parametrize(
    ("sign", "gate", "status"), [(-1, "do", "board_discharge_overload"), (1, "co", "board_charge_overload")]
)


def draw(board, amperes, sense_sign=1):
    """Attach a charger, or with negative amperes a load. Its current follows the gates from then on."""

    def follow(name=None):
        co, do = board.gates
        own, other = (co, do) if amperes > 0 else (do, co)
        sign = (amperes < 0) - (amperes > 0)
        vm = -amperes * PATH_OHMS + (0 if other else sign * DIODE_VOLTS) if own else sign * (1.2 if sign < 0 else 3.4)
        board.set({"vini": -amperes * SHUNT_OHMS * own * sense_sign, "vm": vm})

    board.on_edge = follow
    follow()


def quick(board, part, cells=None, overrides=None, **inputs):
    """The tick alone, which runs seconds quickly."""
    board, settings = boards.load(board), Settings(part, cells, overrides)
    model = HostBoard(board, settings)
    model.set(settings.family.INPUTS | {f"cell{n + 1}": 3.5 for n in range(settings.cells)} | {"rail_good": 1} | inputs)
    model.run(30_000)
    return model


def cut_after(board, longest_us):
    """The microseconds until the first gate goes off, and which; or None."""
    began = board.now_us
    while board.now_us < began + longest_us:
        if cuts := [gate for _, gate, on in board.run(min(20_000, longest_us)) if not on]:
            return [time for time, gate, on in board.edges if gate == cuts[0] and not on][-1] - began, cuts[0]
    return None


@either_way
@pytest.mark.parametrize("phase_us", [0, 80, 160, 240])
def test_a_short_is_cut_at_once_and_stays_cut_until_its_cause_is_gone(flash, sign, gate, status, phase_us):
    pico = flash(*BLIND).boot()
    pico.run(phase_us)
    draw(pico, sign * 69)
    assert cut_after(pico, 2000) == (pytest.approx(400, abs=200), gate)
    assert pico.run(20_000) == [] and pico.status().status == [status]
    cause = "load" if sign < 0 else "charger"
    measured = "69 A" if sign < 0 else "at least 69 A of charge"  # that is the end of its range
    assert pico.status().reasons == [
        f"{status}: {measured}, too much current for a board that carries 10 A; releases when the {cause} is removed"
    ]
    assert pico.asserted["pull_vss"] == (sign < 0) and max(map(abs, pico.events()[-1].samples)) > 0.34


@either_way
def test_the_cut_outlives_a_reset_and_ends_once_its_cause_is_gone(flash, sign, gate, status):
    pico = flash(*BLIND).boot()
    draw(pico, sign * 69)
    pico.run(2000)
    pico.soft_reset()
    pico.boot()
    assert pico.run(100_000) == [] and pico.status().status == [status] and not pico.asserted[gate]
    draw(pico, 0)
    assert [edge[1:] for edge in pico.run(30_000)] == [(gate, True)] and pico.status().status == []


@pytest.mark.parametrize("change", [{"vcu": "4.3V"}, {"part": "PACK-NMC"}], ids=["a level", "the family"])
def test_the_cut_outlives_new_settings(start, change):
    board = start(*BLIND)
    board.run(1000, vini=0.345, vm=1)
    board.run(1000, vini=0, vm=17)
    board.configure(**change)
    assert board.statuses == ["board_discharge_overload"] and board.gates == (True, False)


def test_a_short_that_an_esp32s_latch_has_cut_is_the_boards_trip_if_the_part_has_no_rule_for_it():
    """Only DO's going off clears that latch, so the load would otherwise stay off with no status."""
    esp32 = quick("esp32_5s", "S-8209AAD")
    esp32.set({"short_latch": 1, "vm": 10})
    assert cut_after(esp32, 20_000)[1] == "do" and status_names(esp32.statuses) == ["board_discharge_overload"]
    esp32.set({"short_latch": 0, "vm": 0})
    assert [edge[1:] for edge in esp32.run(400_000)] == [("do", True)]


def test_a_short_that_only_looks_gone_is_tried_again_no_sooner_than_the_board_has_cooled():
    pico = quick(*BLIND)
    pico.set({"vini": 0.345})
    edges = pico.run(600_000)
    assert [on for _, _, on in edges] == [False, True, False] and edges[1][0] > 300_000


@pytest.mark.parametrize(
    ("board", "part", "amperes", "longest_s"),
    [
        ("pico_5s", "S-8209AAD", -15, 5),
        pytest.param("pico_5s", "S-8209AAD", 15, 5, marks=pytest.mark.slow),
        ("pico_5s", "S-8245BAB", -19, 1.5),
        ("esp32_5s", "S-8209AAD", 30, 0.5),
        ("pico_5s", "S-8244AAA", -40, 0.3),
    ],
)
def test_an_overload_is_cut_whatever_the_part(board, part, amperes, longest_s):
    model = quick(board, part)
    draw(model, amperes)
    assert cut_after(model, longest_s * 1e6)[1] == ("co" if amperes > 0 else "do")


@pytest.mark.slow
@pytest.mark.parametrize("amperes", [-12, 12])
def test_the_rating_passes_with_the_error_of_an_uncalibrated_input_on_top(amperes):
    pico = quick(*BLIND)
    draw(pico, amperes)
    assert cut_after(pico, 8e6) is None


@pytest.mark.parametrize(
    ("board", "part", "amperes", "microseconds"),
    [
        ("pico_5s", "S-8245BAB", -39, 80_000),  # under its second level, for less than its first delay
        ("pico_5s", "S-8245BAB", -95, 13_000),  # under its short level, for less than its second delay
        ("pico_5s", "S-8245BAB", -200, 150),
        ("pico_1s", "S-82A1AAH", -55, 15_000),  # under its short level, for far less than its only other delay
        ("pico_5s", "PACK-NMC", -19.5, 300_000),
        ("pico_1s", "S-82A1AAC", 35, 12_000),
        ("pico_5s", "S-8209AAD", -45, 50_000),
    ],
)
def test_a_brief_inrush_that_the_part_allows_passes(board, part, amperes, microseconds):
    pico = quick(board, part)
    draw(pico, amperes)
    pico.call_after(microseconds, lambda: draw(pico, 0))
    assert pico.run(microseconds + 200_000) == []


@pytest.mark.parametrize("phase_us", [0, 60, 120, 180, 240])
def test_a_short_that_the_part_masks_is_cut_just_after_the_parts_own_delay(phase_us):
    pico = quick("pico_1s", "S-82A1AAC", cell1=4.5)
    pico.run(phase_us)
    draw(pico, -70)
    after_us, gate = cut_after(pico, 2000)
    assert gate == "do" and 1000 <= after_us - 280 <= 1400


@pytest.mark.parametrize(
    ("sign", "pin", "diode"), [(-1, "ctlc", "CO"), pytest.param(1, "ctld", "DO", marks=pytest.mark.slow)]
)
def test_a_hot_body_diode_is_relieved_and_its_current_comes_back_by_itself_even_after_a_reset(flash, sign, pin, diode):
    pico = flash(*BLIND)
    pico.set({pin: 1})
    draw(pico.boot(), sign * 10)
    assert cut_after(pico, 1.5e6)[0] > 0.8e6 and pico.gates == OFF
    assert f"through the body diode of {diode}; releases once that FET has cooled" in pico.status().reasons[1]
    pico.soft_reset()
    ((after_us, _, on),) = pico.boot().run(2.2e6)
    assert on and after_us > 1.8e6


@pytest.mark.slow
def test_a_current_that_a_body_diode_can_carry_passes():
    pico = quick(*BLIND, ctlc=1)
    draw(pico, -1.9)
    assert cut_after(pico, 8e6) is None and pico.gates == (False, True)


@pytest.mark.parametrize("amperes", [-30, -3, 3])
def test_swapped_sense_wires_are_a_sensor_fault_for_as_long_as_their_cause_is_attached(flash, amperes):
    pico = flash("pico_5s", "PACK-LFP")
    pico.set({f"cell{n + 1}": 3.3 for n in range(4)})
    draw(pico.boot(), amperes, -1)
    assert cut_after(pico, 80_000) and pico.gates == OFF
    assert pico.run(50_000) == [] and "sense wires may be swapped" in pico.status().reasons[0]


def test_swapped_sense_wires_are_found_under_a_chopped_load_and_the_fault_ends_with_the_load():
    pico = quick(*BLIND)
    pico.set({"vini": Chopped(-0.05, 16_000, 0.4), "vm": Chopped(0.12, 16_000, 0.4)})
    pico.on_edge = lambda name: pico.asserted["do"] or pico.set({"vini": 0, "vm": 17})
    assert cut_after(pico, 500_000) and pico.gates == OFF
    assert pico.run(1.1e6) == []
    draw(pico, 0)
    assert len(pico.run(1.1e6)) == 2 and pico.gates == ON


@pytest.mark.parametrize("hertz", [50, 4000, 20_000])
def test_a_current_that_keeps_changing_direction_is_no_sensor_fault(hertz):
    pico = quick(*BLIND)
    pico.set({"vini": Chopped(0.1, hertz, 0.3, -0.03), "vm": Chopped(0.24, hertz, 0.3, -0.07)})
    assert cut_after(pico, 500_000) is None


def test_a_stall_does_not_let_the_board_cool():
    pico = quick(*BLIND)
    draw(pico, -25)
    time_on_us = 0
    while not pico.statuses:
        edges = pico.run(400_000)
        time_on_us += 400_000 - (edges[-1][0] if edges and edges[-1][2] else 0)
        pico.miss_ticks(4)
        assert time_on_us < 1e6


@pytest.mark.parametrize(("hertz", "duty", "is_cut"), [(2000, 0.8, True), (16_000, 0.8, True), (16_000, 0.3, False)])
def test_a_delay_that_counts_down_sees_the_mean_of_pulses_that_are_too_quick(flash, hertz, duty, is_cut):
    pico = flash("pico_1s", "CHOP", family=(EXAMPLES / "chopped_load_limit.py").read_text()).boot()
    pico.set({"vini": Chopped(0.07, hertz, duty)})  # twice its level
    pico.run(400_000)  # counting up for four fifths of the time and down for one, 200 ms take 333
    assert pico.status().status == (["chopped_overload"] if is_cut else [])


def test_a_board_without_a_pull_on_vm_guards_itself_too(start):
    board = Board(boards.load("pico_5s").description | {"outputs": {"co": 21, "do": 22, "fuse": 16}})
    assert [edge[1:] for edge in start(board, "S-8244AAA").run(1000, vini=0.345)] == [("do", False)]


def test_a_board_without_a_rating_has_no_guard():
    pico = HostBoard(boards.without_its_guard(boards.load("pico_5s")), Settings("S-8209AAD", 1))
    pico.set({"cell1": 3.5, "vini": 0.345, "vm": -0.5})
    pico.run(100_000)
    assert pico.gates == ON


def test_one_sample_after_a_long_bridged_gap_does_not_stand_for_all_of_it():
    board = Board(boards.load("esp32_5s").description | {"stall_s": 0.1})
    esp32 = HostBoard(board, Settings("S-8209AAD", 1))
    esp32.set({"cell1": 3.5})
    esp32.run(30_000)
    esp32.miss_ticks(390)
    esp32.run(esp32.until_next_tick_us() - 10)
    esp32.set({"vini": 0.24})
    esp32.run(200)
    esp32.set({"vini": 0})
    assert esp32.run(50_000) == [] and esp32.gates == ON


def test_a_cut_does_not_hide_an_event_of_the_same_tick(start):
    board = start(*BLIND)
    board.run(250, vini=0.345)
    supervisor.words[layout.SENSING_PENDING_EVENT] = layout.KIND_CORRECTION
    sensing._turn_board_trips(supervisor.words, supervisor.table, engine.DO_OFF)
    board.run(250)
    assert [(event.kind, event.tripped) for event in board.events()[1:]] == [("fault", ["board_discharge_overload"])]
