"""From readings to outputs: filters, sensor checks, stalls, the hold, and outputs that are worked out afresh."""

import pytest

from cellwarden import engine, supervisor, table_layout
from cellwarden.board import Board, layout
from cellwarden.ports.sensing import take_vini_sum
from cellwarden_tools.device import boards
from support import EXAMPLES

ON, OFF = (True, True), (False, False)
QUIET_SPELL_US = 250_000
OVERLOAD, NO_LOAD = {"vini": 0.04, "vm": 0.2}, {"vini": 0, "vm": 0}


def asserted(board, output):
    return bool(supervisor.words[layout.SENSING_OUTPUT_LEVELS] & board.board.line(board.board.outputs[output]))


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        ({"cell2": 5.3}, "cell 2 reads an impossible voltage"),
        ({"cell2": 4.6, "cell3": 2.4}, "open tap: cell 2"),
        ({"cell4": 4.6, "cell3": 2.4}, "open tap: cell 4"),
        ({"rail": 9}, "12 V rail"),
        ({"check_low": 1.2}, "multiplexer"),
        ({"vm": 3, "vm_coarse": -3}, "coarse range"),
    ],
)
def test_a_bad_reading_turns_the_gates_off_within_four_scans_and_1_ms(start, inputs, cause):
    board = start("pico_5s", "S-8209AAA", 5)
    assert len(board.run(4 * 9 * 250 + 1000, **inputs)) == 2
    assert cause in board.status().reasons[0] and asserted(board, "fault")


def test_behind_a_stuck_multiplexer_no_cell_reaches_the_rules(start):
    board = start("pico_5s", "S-8244AAA", None, {"tcu": 0.01})
    board.run(5000, check_low=1.2)
    board.run(30_000, cell1=4.7)
    assert supervisor.table[engine.CELL] == pytest.approx(engine.ZERO + 3.5e6, abs=2000) and not asserted(board, "fuse")


def test_an_open_tap_is_seen_by_the_cell_that_falls_though_its_high_neighbour_has_not_moved(start):
    for low in ("cell2", "cell4"):
        board = start("pico_5s", "S-8209AAA", 5, inputs={"cell3": 4.6})
        board.run(4 * 9 * 250 + 1000, **{low: 2.4})
        assert "open tap: cell 3" in board.status().reasons[-1]


def test_a_sensor_fault_clears_after_a_second_of_good_readings_and_the_clock_counts_it(start):
    board = start("pico_1s", "S-82A1AAC")
    board.run(5000, cell1=5.3)
    assert [time for time, _, _ in board.run(1_010_000, cell1=3.5)] == [pytest.approx(1e6, abs=1000)] * 2
    assert board.timing().uptime_us == board.now


@pytest.mark.parametrize(("samples", "restarts"), [([3.5], False), ([3.5, 3.6], True), ([3.6, 3.5], True)])
def test_a_cells_delay_restarts_only_if_two_samples_agree(start, samples, restarts):
    board = start("pico_1s", "S-82A1AAC", None, {"tcu": 0.02})
    board.run(10_000, cell1=4.6)
    for volts in samples:
        board.run(250, cell1=volts)
    ((time, _, _),) = board.run(30_000, cell1=4.6)
    assert time == pytest.approx(20_000 if restarts else 10_000, abs=800)


@pytest.mark.parametrize(
    ("upset", "restarts"),
    [
        (lambda board: board.run(8 * 250, cell1=3.5), True),
        (lambda board: board.stall(90_000), False),
        (lambda board: board.stall(110_000), True),
        (lambda board: supervisor.with_gates_off(layout.STALL_SLEEP, int, ()), True),
    ],
    ids=["a low sample", "a gap", "a gap over 100 ms", "a sleep of unknown length"],
)
def test_what_restarts_a_fuses_delay(start, upset, restarts):
    board = start("pico_5s", "S-8244AAA", None, {"tcu": 0.05})
    board.run(30_000, cell1=4.6)
    upset(board)
    board.run(35_000, cell1=4.6)
    assert asserted(board, "fuse") != restarts
    board.run(25_000)
    assert asserted(board, "fuse")


@pytest.mark.parametrize(
    ("load_starts_us", "left_us"), [(0, 40_000), (1000, 40_000), (240_000, 40_000), (260_000, 1e5)]
)
def test_an_overloads_timer_waits_a_quarter_of_a_second_for_its_load_after_a_stall(start, load_starts_us, left_us):
    board = start("pico_1s", "S-82A1AAI", None, {"tdiov1": 0.1})
    board.run(60_000, **OVERLOAD)
    board.stall(2000)
    board.run(QUIET_SPELL_US - 1000, vini=0, vm=3.5)
    while board.gates == OFF:
        board.run(250)
    board.run(load_starts_us, **NO_LOAD)
    assert board.run(110_000, **OVERLOAD)[0] == (pytest.approx(left_us, abs=1000), "do", False)


def test_only_the_first_break_after_a_stall_is_bridged(start):
    board = start("pico_1s", "S-82A1AAI", None, {"tdiov1": 0.1})
    board.run(60_000, **OVERLOAD)
    board.stall(2000)
    board.run(QUIET_SPELL_US + 5000, **NO_LOAD)
    board.run(10_000, **OVERLOAD)
    board.run(1000, **NO_LOAD)
    assert board.run(110_000, **OVERLOAD)[0] == (pytest.approx(100_000, abs=1000), "do", False)


@pytest.mark.parametrize("name", ["pico_1s", "esp32_1s"])
def test_a_cell_that_recovers_in_a_quiet_spell_releases_no_trip_while_the_load_stays(start, name):
    board = start(name, "S-82A1AAC", inputs={"cell1": 3.0})
    board.run(30_000, **OVERLOAD)
    board.run(10_000, vini=0, vm=3.0)
    board.stall(50_000)
    board.run(10_000, vm=4.2)
    assert board.run(2 * QUIET_SPELL_US, cell1=4.2) == [(pytest.approx(QUIET_SPELL_US - 10_000, abs=1000), "co", True)]
    assert board.statuses == ["discharge_overcurrent_1"]


def test_a_stall_is_recorded_once_for_each_cause_and_a_late_tick_is_only_counted(start):
    board = start("pico_5s", "S-8245BAB")
    board.now += 250
    board.run(1000)
    assert (board.timing().late_ticks, board.timing().stalls, board.gates) == (1, 0, ON)
    for cause in (0, 0, layout.STALL_SLEEP, layout.STALL_SLEEP, layout.STALL_OUT_OF_STACK):
        supervisor.with_gates_off(cause, board.stall, (1000,))
        board.run(2000, vm=17.5)
    assert "too little stack" in board.status().reasons[0]
    board.run(QUIET_SPELL_US, vm=0)
    told = [event["text"].partition(":")[0] for event in board.events()[1:]]
    assert told == [
        "the tick had stalled for 1250 us",
        "other code put the board to sleep",
        "other code left the tick too little stack, with deeply nested calls or a regex",
        "started after a quiet spell",
    ]


def test_a_gate_fault_is_one_event_and_holds_the_gates_off_while_it_lasts(start):
    board = start("pico_bare", "S-82A1AAC")
    supervisor.words[layout.SENSING_PORT_FAULT] = layout.FAULT_PIN_TAKEN
    assert len(board.run(QUIET_SPELL_US + 5000)) == 2
    supervisor.words[layout.SENSING_PORT_FAULT] = 0
    assert len(board.run(QUIET_SPELL_US + 5000)) == 2
    assert [event.kind for event in board.events()] == ["start", "fault", "start"]


def test_the_time_that_the_timer_took_to_start_is_no_stall(start):
    board = start("pico_1s", "S-82A1AAC")
    board.before_tick = lambda: (setattr(board, "before_tick", int), board.stall(5000))
    board.configure("BQ29700")
    assert (board.timing().late_ticks, board.gates) == (0, ON)


@pytest.mark.parametrize("word", [table_layout.OUTPUTS, table_layout.BALANCE, table_layout.STATE])
def test_whatever_makes_the_outputs_differ_from_the_state_lasts_5_ms_at_most_and_is_recorded(start, word):
    board = start("pico_5s", "S-8209AAA", inputs={"cell1": 2.0, "vm": 9})
    before = supervisor.table[word]
    supervisor.table[word] ^= 0b1 if word == table_layout.STATE else 0b11
    board.run(5000)
    if word == table_layout.STATE:  # a change that was never announced
        assert board.gates == OFF
    else:
        assert supervisor.table[word] == before and board.gates == (True, False)
    board.run(500)
    assert board.timing().corrections == 1 and "was corrected" in board.events()[-1]["text"]


def test_a_pin_that_is_corrected_again_and_again_is_one_event_and_a_count(start):
    board = start("pico_5s", "S-8209AAA")
    for gpio in (7, 7, 7, 25):
        supervisor.words[layout.SENSING_CORRECTED_LINES] = 1 << gpio
        board.run(5000)
    assert [event["text"] for event in board.events()[1:]] == [
        "other code had changed GPIO 7 (the bypass of cell 2); taken back: CO on, DO on",
        "other code had changed GPIO 25 (fault); taken back: CO on, DO on",
    ]
    assert board.timing().corrections == 4


def test_the_hold_and_a_pause_turn_the_bypasses_and_the_spare_outputs_off(start):
    spares = Board(boards.load("pico_5s").description | {"spare_outputs": {"warning": 0}})
    family = (EXAMPLES / "low_cell_warning.py").read_text().replace("S-82A1AAG", "S-8209AAA")
    board = start(spares, "WARN", None, {"twarn": 0.01}, inputs={"cell1": 3.0, "cell3": 4.07}, family=family)

    def anything_on():
        return bool(supervisor.words[layout.SENSING_OUTPUT_LEVELS] & (1 | 0b11111 << 6))

    board.run(20_000)
    assert (board.status().balance, board.status().spare) == ([3], ["warning"]) and anything_on()
    assert supervisor.with_gates_off(layout.STALL_SLEEP, anything_on, ()) is False
    board.run(500)
    supervisor.hold(True)
    board.run(QUIET_SPELL_US + 5000)
    assert board.gates == OFF and not anything_on()
    supervisor.hold(False)
    board.run(1000)
    assert board.gates == ON and anything_on()
    board.stall(2000)
    supervisor.hold(True)
    board.run(1000)
    assert board.status().reasons[-1].startswith("held off")


def test_control_pins_and_the_thermistor_reach_the_rules(start):
    board = start("pico_5s", "S-8245BAB", inputs={"th": 0.9})
    assert board.statuses == ["discharge_hot"]
    board.run(2000, ctlc=0)
    assert board.statuses == ["discharge_hot", "charge_inhibit"]
    powered = [board.run(250) or asserted(board, "thermistor_power") for _ in range(2048)]
    assert powered.count(True) == 4  # 1 ms in 512


def test_a_current_trip_keeps_its_samples_and_vms_coarse_range_holds_it(start):
    board = start("pico_5s", "S-8245BAB")
    board.run(3000, vini=0.6, vm=17)
    assert board.run(10_000, vini=0) == [] and "samples" in board.events()[-1]
    assert [edge[1:] for edge in board.run(5000, vm=5)] == [("do", True)]  # under half of VDD, over the fine range


def test_only_whole_units_of_charge_count_so_noise_adds_to_neither_way(start):
    start("pico_1s", "S-82A1AAC")
    sensing = supervisor.words

    def count(steps):
        """Sixteen ticks of no current add up to SENSING_NO_CURRENT, and a count in one tick is four steps."""
        sensing[layout.SENSING_VINI_SUM] = sensing[layout.SENSING_NO_CURRENT] + steps // 4
        sensing[layout.SENSING_SUMMED_TICKS] = 16
        take_vini_sum(sensing, supervisor.table)
        return sensing[layout.SENSING_CHARGE_UNITS_OUT], sensing[layout.SENSING_CHARGE_UNITS_IN]

    assert [count(steps) for steps in (1000, -2000, 1000)] == [(0, 0)] * 3
    assert [count(units * layout.CHARGE_UNIT) for units in (3, -7)] == [(3, 0), (3, 6)]


@pytest.mark.parametrize(
    ("name", "cell", "amperes", "is_cut"),
    [("pico_1s", 2.3, 4, True), ("pico_1s", 2.5, 4, False), ("pico_1s", 2.3, 2, False), ("esp32_1s", 2.3, 4, False)],
)
def test_a_load_that_pulls_the_boards_own_supply_down_is_cut_as_a_short(start, name, cell, amperes, is_cut):
    """Within 2 ms, which the supply's capacitor bridges. The part's own first level is 34 mV, or 6.8 A."""
    board = start(name, "S-82A1AAC")
    board.run(1000, cell1=cell, vini=amperes * board.board.shunt, vm=0.1)
    board.run(1000, vm=cell)
    assert board.gates == (True, not is_cut)
    assert ("too low to run the board" in " ".join(board.status().reasons)) == is_cut
