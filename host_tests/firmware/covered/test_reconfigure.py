"""`configure` either changes everything or nothing, and the gates follow."""

from unittest.mock import Mock

import pytest

from cellwarden import engine, repl, supervisor, table_layout
from cellwarden.board import Board, layout, sel_pins
from cellwarden.planning import gaps, plan
from cellwarden.repl import inputs
from cellwarden_tools.device import boards
from support import EXAMPLES

ON, OFF = (True, True), (False, False)


@pytest.mark.parametrize(("board", "part"), [("pico_1s", "S-82A1AAC"), ("pico_5s", "S-8245BAB")])
@pytest.mark.parametrize(
    ("levels", "vm", "gates"),
    [({"vdl": 3.6, "vdu": 3.7}, 0.3, (True, False)), ({"vcu": 3.45, "vcl": 3.4}, -0.1, (False, True))],
)
def test_the_gates_follow_a_level_that_trips_and_then_one_that_releases(start, board, part, levels, vm, gates):
    board = start(board, part, inputs={"vm": vm})
    board.configure(**levels)
    assert board.gates == gates
    board.configure(**dict.fromkeys(levels))
    board.run(10_000)
    assert board.gates == ON and board.timing().corrections == 0


def test_naming_the_running_part_again_keeps_its_overrides(start):
    board = start("pico_1s", "S-82A1AAC", None, {"vcu": 4.3, "vcl": 4.1})
    assert board.configure("s-82a1aac", tcu=0.5).overrides == {"vcu": 4.3, "vcl": 4.1, "tcu": 0.5}


def test_a_setting_of_another_rule_leaves_a_running_timer_alone(start):
    board = start("pico_1s", "S-82A1AAC", None, {"tcu": 0.256})
    began = board.now
    board.run(100_000, cell1=4.6)
    board.configure(tciov="8ms")
    board.run(200_000)
    assert board.edges[-1] == (pytest.approx(began + 256_000, abs=500), "co", False)


def test_an_overload_keeps_its_time_through_another_family(start):
    board = start("pico_1s", "S-82A1AAI", None, {"tdiov1": 0.3})
    board.run(100_000, vini=0.04, vm=0.2)
    board.set(vini=0, vm=0)
    board.configure("BQ29700", tdiov1=0.2)
    assert board.run(10_000) == [] and board.gates == ON
    assert board.run(150_000, vm=0.2)[0] == (pytest.approx(100_000, abs=2000), "do", False)


def test_a_calibration_is_applied_when_it_was_edited_in_place_and_is_not_shared_afterwards(start):
    board = start("pico_1s", "S-82A1AAC", inputs={"cell1": 2.85, "vm": 0.3})
    calibration = board.configure(calibration={"cell1": [1, 0]}).calibration
    calibration["cell1"][1] = -0.1
    board.configure(calibration=calibration)
    board.run(40_000)
    assert board.statuses == ["overdischarge"]
    calibration["cell1"][1] = 0.1
    assert board.configure().calibration == {"cell1": [1, -0.1]}
    with pytest.raises(ValueError, match="calibration"):
        board.configure(calibration=[1, 0])


@pytest.mark.parametrize(
    ("board", "part", "cells", "channels"),
    [
        ("pico_1s", "BQ29700", 1, "cell1 vm"),
        ("pico_1s", "S-82A1AAC", 1, "cell1 vini vm"),
        ("pico_5s", "S-8244AAA", 2, "cell1 cell2"),
        ("pico_5s", "S-8245BAB", 3, "cell1 cell2 cell3 th vini vm"),
        ("pico_5s", "PACK-LFP", 1, "cell1 th vini vm"),
        ("esp32_1s", "BQ29700", 1, "cell1 vini vm"),
    ],
)
def test_a_board_is_calibrated_only_once_every_channel_that_decides_a_trip_is(start, board, part, cells, channels):
    board = start(board, part, cells)
    for lacking in channels.split():
        board.configure(calibration={name: [1, 0] for name in channels.split() if name != lacking})
        assert not board.status().calibrated and str(board.status()).count(f" {lacking}\n") == 1
    board.configure(calibration={name: [1, 0] for name in channels.split()})
    assert board.status().calibrated


def test_an_esp32_keeps_its_gates_off_until_it_is_calibrated_and_measures_meanwhile(start):
    board = start("esp32_1s", "S-82A1AAG")
    board.configure(calibration={})
    board.run(100_000, cell1=3.7)
    assert board.gates == (False, False) and not board.status().protecting
    assert board.status().reasons == ["off until it is calibrated: run `cellwarden calibrate` for cell1, vini, vm"]
    assert board.readings().cells == [pytest.approx(3.7, abs=0.005)]
    board.configure(calibration={name: [1, 0] for name in ("cell1", "vini", "vm")})
    assert board.gates == (True, True)


@pytest.mark.parametrize("change", [{"vdiov2": "none"}, {"part": "BQ29700"}], ids=["a level", "the family"])
@pytest.mark.parametrize("just_now", [False, True], ids=["before", "in the middle"])
def test_a_change_that_would_drop_a_trip_is_refused_whenever_that_came(start, change, just_now):
    board = start("pico_1s", "S-82A1AAI")
    board.run(15_750 if just_now else 20_000, vini=0.06, vm=3.5)
    board.on_pause = lambda: board.run(250)
    assert board.gates[1] == just_now
    with pytest.raises(ValueError, match="discharge_overcurrent_2 is active"):
        board.configure(**change)
    board.run(260_000)
    assert (board.configure().part, board.configure().overrides, board.gates) == ("S-82A1AAI", {}, (True, False))
    board.run(10_000, vini=0, vm=0)  # as the message says
    board.configure(**change)
    assert board.gates == ON


def test_no_cell_is_dropped_while_one_has_tripped_and_no_overcharge_is_handed_to_a_fuse(start):
    board = start("pico_5s", "S-8209AAA", 4, {"unwatched_cells": True}, inputs={"cell4": 4.3, "cell5": 3.5})
    with pytest.raises(ValueError, match="a cell has tripped"):
        board.configure(cells=3)
    with pytest.raises(ValueError, match="overcharge is active"):
        board.configure("S-8244AAA")
    assert board.configure(cells=5).cells == 5 and board.statuses == ["overcharge"]


def test_ctrl_c_in_a_restart_takes_effect_once_that_is_complete(start):
    board, presses = start("pico_1s", "S-82A1AAC"), [KeyboardInterrupt] * 3

    def press():
        if presses:
            raise presses.pop()

    board.on_start = press
    with pytest.raises(KeyboardInterrupt):
        board.configure("BQ29700")
    board.run(20_000)
    assert (board.status().part, board.gates) == ("BQ29700", ON)


def test_a_port_that_cannot_start_leaves_the_gates_off_says_why_and_can_be_tried_again(start):
    board = start("pico_1s", "S-82A1AAC")
    board.on_start = lambda: 1 // 0
    with pytest.raises(ZeroDivisionError):
        board.configure("BQ29700")
    assert board.gates == OFF and "by zero" in board.status().reasons[0]
    with pytest.raises(OSError, match="not protecting"):
        board.events()
    board.on_start = lambda: None
    assert board.configure("S-82A1AAC").part == "S-82A1AAC" and board.gates == ON


def test_a_callback_cannot_begin_a_change_inside_another(start):
    board, refusals = start("pico_1s", "S-82A1AAC"), []

    def callback():
        board.before_tick = lambda: None
        with pytest.raises(OSError, match="once that is done") as refusal:
            board.configure(vdl=2.5)
        refusals.append(refusal)

    board.before_tick = callback
    assert board.configure(tcu=0.256).overrides == {"tcu": 0.256} and refusals
    assert board.configure(vdl=2.5).overrides == {"tcu": 0.256, "vdl": 2.5}


def test_after_a_start_from_the_plans_file_the_plan_is_made_when_it_is_first_needed(start, monkeypatch):
    board = start("pico_1s", "S-82A1AAC", None, {"vdl": 2.5})
    running = supervisor.table
    for name in ("legend", "stored", "planned_words"):
        monkeypatch.setattr(supervisor, name, None)
    assert repl.running_legend().values["vdl"] == 2.5 and supervisor.table is running
    board.configure(vdl=3.6, vdu=3.7)
    assert board.gates == (True, False)


def test_an_own_familys_helpers_outlive_a_new_setting(start):
    board = start("pico_1s", "RETRY", family=(EXAMPLES / "three_retries.py").read_text())
    for turn in range(4):
        board.run(20_000, vini=0.05, vm=3.5)
        board.run(5000, vini=0, vm=0)
        board.configure(vdl=2.5 + turn / 100)
    assert board.statuses == ["locked_out"]


@pytest.mark.parametrize(("source", "error"), [("NAME = 1 +", ValueError), ("raise MemoryError", MemoryError)])
def test_a_family_file_that_fails_is_named_unless_the_heap_was_full(start, source, error):
    with pytest.raises(error, match="own_family.py" if error is ValueError else None):
        start("pico_1s", "MINE", family=source)


def test_a_table_that_finds_no_gap_changes_nothing_and_the_gap_for_a_smaller_one_stays_held(start, monkeypatch):
    board = start("pico_5s", "S-8245BAB")
    board.configure(vcu=4.3)
    running, holder = supervisor.table, gaps["table"]
    monkeypatch.setattr(plan, "new_array", Mock(side_effect=MemoryError))
    monkeypatch.setitem(gaps, "table", holder := holder[:100])
    with pytest.raises(MemoryError):
        board.configure("PACK-NMC")
    assert supervisor.table is running and board.run(10_000) == [] and gaps["table"] is holder


def test_sel_pins_choose_the_cells_of_a_new_plan(start, monkeypatch):
    description = boards.load("pico_5s").description
    monkeypatch.setattr(sel_pins, "read", lambda board, family, wanted: 4)
    board = start(Board(description | {"inputs": description["inputs"] | {"sel1": 0, "sel2": 1}}), "S-8245BAB")
    assert board.configure().cells == len(board.readings().cells) == 4


def test_a_made_up_input_reaches_the_engine_and_a_stopped_tick_is_named(start):
    board = start("pico_bare", "S-82A1AAC")
    inputs.post(engine.VINI, 0.3)
    inputs.post(engine.VM, 3.5)
    assert board.statuses == ["short_circuit"]
    board.stop()
    with pytest.raises(OSError, match="the tick has stopped"):
        inputs.post(engine.VINI, 0)
    board.configure(vdl=2.5)
    assert supervisor.table[table_layout.STATE] & 1 << 5 and supervisor.words[layout.SENSING_POSTED_INPUT]


def test_a_board_that_is_not_protecting_has_no_plan_and_says_why(start):
    start("pico_1s", "S-82A1AAC")
    supervisor.give_up(ValueError("the settings file is damaged"))
    with pytest.raises(OSError, match="not protecting: the settings file is damaged"):
        repl.running_legend()


def test_a_new_calibration_leaves_what_the_tick_has_counted(start):
    board = start("pico_1s", "S-82A1AAC")
    guard = memoryview(supervisor.words)[layout.SENSING_GUARD :]
    guard[layout.GUARD_MEAN], guard[layout.GUARD_HEAT] = counted = 123_456, 789
    board.configure(calibration={"vini": [1.01, 0.002]})
    assert (guard[layout.GUARD_MEAN], guard[layout.GUARD_HEAT]) == counted
    assert board.readings().vini == pytest.approx(0.002, abs=0.0003)
