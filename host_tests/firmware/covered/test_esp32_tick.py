"""The ESP32's tick on a model of its registers, against `docs/esp32.md`."""

from array import array

import pytest

from cellwarden.board import Board, layout
from cellwarden.chips import UnsupportedChip
from cellwarden.ports.esp32 import port_layout, words
from cellwarden.ports.kept_trips import KeptTrips
from cellwarden.rules import status_names
from cellwarden.settings import Settings
from cellwarden_tools.device import boards
from cellwarden_tools.emulator.esp32_registers import EFUSE, GPIO, OWN_BIT, SENS
from cellwarden_tools.emulator.host_board import HostBoard

ON, OFF = (True, True), (False, False)
CO, DO, HEARTBEAT, FAULT = 25, 26, 27, 2  # their GPIOs
OVERLOAD = {"vini": 0.05, "vm": 3.4}


def started(board="esp32_1s", part="S-82A1AAC", overrides=None, **changes):
    """`changes` replace keys of the board's file, and None removes one."""
    description = {key: value for key, value in (boards.load(board).description | changes).items() if value is not None}
    settings = Settings(part, None, overrides)
    esp32 = HostBoard(Board(description), settings)
    esp32.period_us[0] = 250  # without the drift, so that these tests can count in whole ticks
    esp32.set({"vini": 0, "vm": 0, "rail_good": 1} | settings.family.INPUTS)
    esp32.set({f"cell{n + 1}": 3.5 for n in range(settings.cells)})
    while not esp32.armed:
        esp32.run(1000)
    assert esp32.gates == ON
    return esp32


def moves(edges):
    return [(gate, on) for _, gate, on in edges]


@pytest.mark.parametrize(
    ("inputs", "gate", "status"),
    [(OVERLOAD, "do", "discharge_overcurrent_1"), ({"vini": -0.04, "vm": -0.5}, "co", "charge_overcurrent")],
)
def test_an_overload_is_cut_on_time_and_kept_in_rtc_memory(inputs, gate, status):
    esp32 = started()
    esp32.set(inputs)
    assert esp32.run(20_000) == [(pytest.approx(16_000, rel=0.2), gate, False)]
    assert status_names(KeptTrips(array("I", esp32.chip.rtc_memory)[:4]).statuses) == [status]


def test_the_boards_latch_is_a_short():
    esp32 = started()
    esp32.set({"short_latch": 1, "vm": 3.4})
    assert moves(esp32.run(750)) == [("do", False)] and status_names(esp32.statuses) == ["short_circuit"]


def test_readings_are_averaged_and_a_jump_of_more_than_28_counts_passes_at_once():
    esp32 = started()
    slot = esp32.sensing[layout.SENSING_CURRENT_SLOT] + layout.SLOT_RAW
    at_rest, count = esp32.sensing[slot], esp32.board.channels["vini"]["volts_per_count"]

    def seen(*readings):
        found = []
        for counts in readings:
            esp32.set({"vini": counts * count})
            esp32.run(250)
            found.append(esp32.sensing[slot] - at_rest)
        return found

    esp32.run(100)
    assert seen(40, 0, -40, 0) == pytest.approx([40, 0, -40, 0], abs=1)
    assert seen(40, 14, *[0] * 12)[1] < 14  # one jump alone leaves the average as it was
    assert seen(40, 40, 40, 0, 0, 0) == pytest.approx([40, 40, 40, 0, 0, 0], abs=1)
    small_step = seen(*[20] * 12)
    assert small_step[0] < 10 and small_step == sorted(small_step) and small_step[-1] == pytest.approx(20, abs=1)


@pytest.mark.parametrize(
    ("gap_us", "inputs", "board", "is_a_stall"),
    [
        (3000, OVERLOAD, {}, False),
        (3250, OVERLOAD, {}, True),
        (3250, {"vini": -0.04}, {}, True),
        (40_000, {}, {}, False),
        (40_250, {}, {}, True),
        (3250, {}, {"stall_s": None}, True),
    ],
)
def test_which_gap_between_two_ticks_is_a_stall(gap_us, inputs, board, is_a_stall):
    esp32 = started(**board)
    esp32.set(inputs)
    esp32.miss_ticks(gap_us // 250 - 1)
    esp32.run(gap_us + 500)
    assert esp32.gates == (OFF if is_a_stall else ON)


def test_a_part_that_blows_a_fuse_bridges_no_more_than_3_ms():
    outputs = boards.load("esp32_5s").outputs
    esp32 = started("esp32_5s", "S-8244AAA", outputs=outputs | {"fuse": 22}, fuse_idle="low", inputs={})
    esp32.miss_ticks(12)
    esp32.run(4000)
    assert esp32.gates == OFF


@pytest.mark.parametrize("phase", [0, 3, 6])
def test_a_coarse_reading_from_before_the_cut_does_not_release_a_trip_at_1_khz(phase):
    """The load lifts VM only once DO is off, and the coarse range is read only once in a scan."""
    esp32 = started("esp32_5s", "S-8245BAB")
    esp32.sensing[layout.SENSING_LATE_LIMIT_US] = 1500  # as the port has it at this rate

    def run(milliseconds):
        found = []
        for _ in range(milliseconds):
            esp32.miss_ticks(3)
            found += moves(esp32.run(1000))
        return found

    run(phase)
    esp32.on_edge = lambda name: name == "do" and not esp32.asserted["do"] and esp32.set({"vm": 17, "short_latch": 0})
    esp32.set({"short_latch": 1})
    assert run(30) == [("do", False)]
    esp32.set({"vm": 0})
    assert run(30) == [("do", True)]


def test_a_coarse_reading_from_before_a_gap_does_not_release_a_trip():
    esp32 = started("esp32_5s", "S-8245BAB")
    esp32.set({"short_latch": 1, "vm": 17})
    esp32.run(2000)
    read = []
    esp32.front_end.on_sample = read.append
    esp32.set({"short_latch": 0, "vm_coarse": 0})  # the load's contact bounces just as that range is read
    while "vm_coarse" not in read:
        esp32.run(250)
    esp32.set({"vm": 17})
    esp32.miss_ticks(120)
    assert esp32.run(40_000) == [] and esp32.gates == (True, False)


def test_a_tick_is_timed_and_a_callback_that_comes_straight_after_it_returns_at_once():
    esp32 = started()
    esp32.front_end.on_sample = lambda name: esp32.hold_up(50)  # for each of its three conversions
    esp32.run(1)
    known = len(esp32.edges)
    esp32.chip.tick()
    assert len(esp32.edges) == known and esp32.sensing[layout.SENSING_WORST_US] == 150


def test_a_callback_that_was_queued_before_a_stop_does_not_look_for_its_sensing_array():
    esp32 = started()
    esp32.chip.port[port_layout.PORT_SHORTEST_GAP_US] = port_layout.NEVER_US
    esp32.chip.port[port_layout.PORT_SENSING_ADDRESS] = 0  # as the next start leaves it
    known = len(esp32.edges)
    esp32.run(1000)
    assert len(esp32.edges) == known


def test_the_heartbeat_moves_in_every_tick_and_the_watchdog_is_fed_and_the_ticks_are_counted():
    esp32 = started()
    esp32.run(1)
    known = len(esp32.edges)
    esp32.run(2500)
    assert moves(esp32.edges[known:]) in ([("heartbeat", on), ("heartbeat", not on)] * 5 for on in (True, False))
    ticks = esp32.now_us // 250
    while esp32.now_us < 1_010_000:
        esp32.miss_ticks(7)
        esp32.run(2000)
        ticks += esp32.now_us < 1e6
    assert esp32.chip.port[port_layout.PORT_TICK_HZ] == pytest.approx(ticks, abs=2)
    assert esp32.now_us - esp32.chip.watchdog_fed_at_us < 600_000


def test_the_charge_follows_the_clock_at_any_rate_and_is_not_counted_across_a_stall():
    def units_out(gap_us):
        esp32 = started(overrides={"vdiov1": 0.17})
        esp32.set({"vini": 0.15})
        esp32.run(1000)
        for _ in range(200_000 // gap_us):
            esp32.miss_ticks(gap_us // 250 - 1)
            esp32.run(gap_us)
        return esp32.sensing[layout.SENSING_CHARGE_UNITS_OUT]

    count_ticks = 0.15 / 0.000341333 * 800
    assert units_out(2000) == pytest.approx(count_ticks * 4 / layout.CHARGE_UNIT, abs=1.5)
    assert units_out(50_000) == 0


def test_without_stack_the_gates_go_off_and_the_watchdog_is_still_fed():
    esp32 = started()
    esp32.chip.stack_in_use = 12_001
    assert moves(esp32.run(500)) == [("do", False), ("co", False)]
    assert esp32.now_us - esp32.chip.watchdog_fed_at_us <= 250


@pytest.mark.parametrize("stack_in_use", [0, 12_001])
def test_a_watchdog_that_other_code_has_taken_over_is_not_fed(stack_in_use):
    esp32 = started()
    esp32.chip.port[port_layout.PORT_FEEDS_WATCHDOG], esp32.chip.stack_in_use, left_us = 0, stack_in_use, esp32.now_us
    esp32.run(100_000)
    assert esp32.chip.watchdog_fed_at_us <= left_us


def test_before_a_sleep_the_gates_go_off_without_a_tick():
    esp32 = started()
    esp32.chip.code.turn_all_off(esp32.chip.port, layout.STALL_SLEEP)
    assert esp32.gates == OFF


@pytest.mark.parametrize("fault", ["finishes", "becomes_free"])
def test_an_adc_that_stops_answering_turns_the_gates_off(fault):
    esp32 = started()
    if fault == "finishes":
        esp32.chip.registers.finishes = False
    else:
        read = esp32.chip.registers.read
        esp32.chip.registers.read = lambda address: 1 << 22 if address == SENS + 0x3C else read(address)  # MEAS_STATUS
    esp32.run(500)
    assert esp32.gates == OFF and esp32.sensing[layout.SENSING_LAST_PORT_FAULT] == layout.FAULT_ADC_SILENT


@pytest.mark.parametrize("converts", [True, False])
def test_a_start_can_tell_whether_the_registers_begin_a_conversion(converts):
    esp32 = started()
    esp32.chip.registers.conversion_us, esp32.chip.registers.converts = 10, converts
    assert bool(esp32.chip.code.begins_to_convert(esp32.chip.port, words.pad_bit(36))) == converts


@pytest.mark.parametrize(("gpio", "gates"), [(CO, OFF), (DO, OFF), (HEARTBEAT, OFF), (FAULT, ON)])
@pytest.mark.parametrize("what", ["direction", "source"])
def test_an_output_is_taken_back_within_5_ms_and_only_a_gate_or_the_heartbeat_turns_the_gates_off(gpio, gates, what):
    esp32 = started()
    chip = esp32.chip.registers
    if what == "direction":
        chip.enabled &= ~(1 << gpio)
    else:
        chip.routes[gpio] = 71  # LEDC, as `PWM` chooses
    esp32.run(5000)
    assert (chip.enabled >> gpio & 1, chip.routes[gpio], esp32.gates) == (1, OWN_BIT, gates)


def test_a_gate_that_other_code_turns_on_is_off_again_within_5_ms():
    esp32 = started()
    esp32.set({"short_latch": 1, "vm": 3.4})
    esp32.run(1000)
    esp32.chip.registers.write(GPIO + 0x08, 1 << DO)
    assert esp32.gates == ON
    esp32.run(5000)
    assert esp32.gates == OFF


def test_a_board_with_only_its_two_gates_and_those_on_when_low():
    esp32 = started(outputs={"co": CO, "do": DO, "pull_vdd": 32, "pull_vss": 33}, active_low=["co", "do"])
    esp32.set({"short_latch": 1, "vm": 3.4})
    esp32.run(6000)
    assert (esp32.chip.registers.levels[CO], esp32.chip.registers.levels[DO]) == (
        0,
        1,
    ) and 0 not in esp32.chip.registers.levels


@pytest.mark.parametrize(
    ("efuses", "millivolts"),
    [
        ({0x10: 3 << 8}, 142 + 2000 * 1121 * 196_602 / 4096 / 65_536),
        ({0x10: (16 + 3) << 8}, 142 + 2000 * 1079 * 196_602 / 4096 / 65_536),
        # 150 mV read 278 + 4, and 850 mV read 3265 - 8.
        ({0x0C: 1 << 14, 0x84: 1 | 510 << 7 | 1 << 16 | 1 << 23}, 54 + 84 + 2000 * 700 / 2975 * 224_310 / 65_536),
    ],
    ids=["a high reference", "a low reference", "two points"],
)
def test_the_efuses_give_esp_idfs_line_for_11_db(efuses, millivolts):
    at_zero, step = words.calibration(lambda address: efuses.get(address - EFUSE, 0))
    assert at_zero + 2000 * step == pytest.approx(millivolts, abs=0.1)


def test_a_chip_without_calibration_is_refused():
    with pytest.raises(UnsupportedChip, match="no ADC calibration"):
        words.calibration(lambda address: 0)
