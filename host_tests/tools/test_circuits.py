"""The reference circuits, in ngspice."""

import re
import subprocess

import pytest

from cellwarden_tools.device import boards
from cellwarden_tools.hardware import measuring
from cellwarden_tools.simulation.ngspice import find_program

pytestmark = pytest.mark.ngspice
NAMES = [name for name in boards.names() if "bare" not in name and "breadboard" not in name]
WITH_MUX = [name for name in NAMES if "1s" not in name]
ESP32 = [name for name in NAMES if "esp32" in name]
HEARTBEAT = "PULSE(0 3.3 0 1u 1u 249u 500u)"
# The latest cut at the pin that test_rp2_timing.py accepts, and the end of the S-82A1A's window.
FIRMWARE_CUT_US, WINDOW_END_US = 340, 364


@pytest.fixture
def spice(tmp_path):
    def run(name, measures, *, until="300u", cells=None, pins=None, extra="", ntc="10k", powered=True, open_tap=None):
        """Gives each measure's value. Outputs rest low unless `pins` gives a source; None leaves one floating."""
        board = boards.load(name)
        sources = dict.fromkeys([*board.outputs, *(f"mux{n}" for n in range(len(board.mux)))], 0) | (pins or {})
        gpios = board.outputs | {f"mux{n}": gpio for n, gpio in enumerate(board.mux)}
        lines = [name, f".include {boards.FOLDER / name / 'front_end.cir'}", ".param copper=1u", extra]
        lines += [
            f"Vntc ntc_ohms 0 {ntc}",
            "Vbutton button_pressed 0 0",
            "Vjumper jumper_fitted 0 1",
            "Rsense tap0 0 1m",
        ]
        lines += [f"Rplus c{board.cells} bplus 1m", "Rvsys vsys 0 1Meg"]
        lines += [f"V33 v33 0 {3.3 * powered}", f"V12 v12 0 {12 * powered}", "Rheater heater 0 1k"]
        lines += [
            f"V{pin} gpio{gpios[pin]} 0 {level}" for pin, level in sources.items() if level is not None and pin in gpios
        ]
        for cell, volts in enumerate(cells or [3.7] * board.cells, 1):
            lines += [f"Vcell{cell} c{cell} {f'c{cell - 1}' if cell > 1 else 0} {volts}"]
            lines += [f"Rtap{cell} c{cell} tap{cell} {1e12 if cell == open_tap else 1e-3}"]
            control = f"gpio{board.balance[cell - 1]}" if board.balance else f"shift{cell}"
            lines += [f"Vbypass{cell} {control} 0 {sources.get(f'bypass{cell}', 0)}"]
        lines += [".options method=gear gmin=1e-11 rshunt=1e11 itl1=500", f".tran 1u {until} 0 2u"]
        lines += [".control", "optran 1 1 1 1u 10m 0", ".endc"]  # if no operating point is found, settle for this long
        lines += [f".meas tran m{place} {measure}" for place, measure in enumerate(measures)]
        (tmp_path / "bench.cir").write_text("\n".join([*lines, ".end"]))
        printed = subprocess.run([find_program(), "-b", "bench.cir"], cwd=tmp_path, capture_output=True, text=True)
        values = dict(re.findall(r"^m(\d+)\s+=\s+(\S+)", printed.stdout, re.MULTILINE))
        assert len(values) == len(measures), printed.stdout[-1500:] + printed.stderr[-1500:]
        return [float(values[str(place)]) for place in range(len(measures))]

    return run


def at(node, time="290u"):
    return f"FIND v({node}) AT={time}"


def node_of(channel):
    return f"mux{channel['mux']}" if "mux" in channel else f"adc{channel['gpio']}"


def reading(board, name, pin_volts):
    channel = board.channels[name]
    return channel["volts_at_zero"] + channel["volts_per_count"] * pin_volts / measuring.ADC_VOLTS_PER_COUNT[board.port]


@pytest.mark.parametrize("name", NAMES)
def test_each_channel_follows_a_step_with_the_time_constant_that_the_emulator_gives_it(spice, name):
    """After one time constant a first-order filter has gone 63 % of the way. The datasheets give a cell 100 us."""
    board = boards.load(name)
    steps = {"cell1": (3.0, 4.0), "vini": (0.0, 0.1), "vm": (0.0, 1.0)}
    cell, vini, vm = (f"PULSE({low} {high} 10u 10n)" for low, high in steps.values())
    times = {channel: 10e-6 + board.channels[channel]["filter_s"] for channel in steps}
    measures = [at(node_of(board.channels[channel]), time) for channel, time in times.items()]
    pins = spice(name, measures, cells=[cell] + [3.7] * (board.cells - 1), extra=f"Vvini vini 0 {vini}\nVvm vm 0 {vm}")
    for (channel, (low, high)), volts in zip(steps.items(), pins, strict=True):
        assert (reading(board, channel, volts) - low) / (high - low) == pytest.approx(0.63, abs=0.08), channel
    assert {board.channels[f"cell{cell + 1}"]["filter_s"] for cell in range(board.cells)} == {100e-6}


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("cell", "vini", "vm", "ntc", "ctl"),
    [(0.0, -0.1, -1.0, 30e3, 0.05), (4.5, 0.5, 1.8, 2.5e3, 0.5), (2.5, 0, 0, 10e3, 1.0)],
)
def test_each_channels_transfer_matches_the_description(spice, name, cell, vini, vm, ntc, ctl):
    board = boards.load(name)
    cells = [cell if n % 2 == 0 else 4.2 for n in range(board.cells)]
    wanted = {f"cell{n}": volts for n, volts in enumerate(cells, 1)} | {
        "vini": vini,
        "vm": vm,
        "vm_coarse": vm,
        "th": 10e3 / (ntc + 10e3),
        "ctl": ctl,
    }
    names = [channel for channel in board.channels if channel in wanted]
    extra = f"Vvini vini 0 {vini}\nVvm vm 0 {vm}\nVctl ctl 0 {3 * ctl}"
    pins = spice(
        name,
        [at(node_of(board.channels[each])) for each in names],
        cells=cells,
        pins={"thermistor_power": 3.3},
        extra=extra,
        ntc=ntc,
    )
    for channel, volts in zip(names, pins, strict=True):
        assert reading(board, channel, volts) == pytest.approx(
            wanted[channel], abs=1.5 * board.channels[channel]["volts_per_count"]
        ), channel


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("abuse", ["charger", "short", "reversed charger", "open tap"])
def test_every_adc_pin_and_amplifier_input_stays_within_its_limits(spice, name, abuse):
    board = boards.load(name)
    top, volts = f"c{board.cells}", 5.0 * board.cells
    extra = {
        "charger": f"Vc {top} x PWL(0 0 10u {volts + 5})\nRc x vm 1",
        "short": f"Vs go 0 PWL(0 0 20u 0 21u 1)\nBs {top} vm I=V({top},vm)*V(go)/{0.015 * board.cells}",
        "reversed charger": f"Vc x {top} PWL(0 0 10u {volts})\nRc x vm 1",
        "open tap": "",
    }[abuse]
    gates = {"co": 3.3, "do": "PWL(0 3.3 200u 3.3 201u 0)", "heartbeat": HEARTBEAT} if abuse == "short" else {}
    pins = sorted({node_of(channel) for channel in board.channels.values() if "volts" not in channel})
    inputs = [f"{channel}_stage_p" for channel in board.channels if not channel.startswith(("check", "rail"))]
    measures = [f"{extreme} v({node})" for node in pins + inputs for extreme in ("MIN", "MAX")]
    found = spice(name, measures, pins=gates, extra=extra, open_tap=1 if abuse == "open tap" else None)
    assert min(found[: 2 * len(pins)]) >= -0.3 and max(found[: 2 * len(pins)]) <= 3.3 + 0.3  # both chips' ratings
    assert min(found) > -0.8 and max(found) < 4.1  # a clamp's drop beyond the rails


@pytest.mark.parametrize("name", WITH_MUX)
@pytest.mark.parametrize("volts", [3.0, 4.2])
def test_an_open_tap_reads_as_a_fault(spice, name, volts):
    board = boards.load(name)
    for tap in (1, 2, board.cells - 1):
        pair = [f"cell{tap}", f"cell{tap + 1}"]
        pins = spice(
            name, [at(node_of(board.channels[cell])) for cell in pair], cells=[volts] * board.cells, open_tap=tap
        )
        low, high = (reading(board, cell, pin) for cell, pin in zip(pair, pins, strict=True))
        assert high >= 4.3 and high - low > 2, tap


@pytest.mark.parametrize("name", WITH_MUX)
def test_the_multiplexer_settles_within_half_a_slot(spice, name):
    board = boards.load(name)
    pin = f"adc{board.channels['cell1']['gpio']}"
    lines = {"mux0": "PWL(0 3.3 100u 3.3 100.01u 0)", "mux1": "PWL(0 0 100u 0 100.01u 3.3)"}
    before, after = spice(name, [at(pin, "99u"), at(pin, "225u")], cells=[0.0] + [4.5] * (board.cells - 1), pins=lines)
    assert (reading(board, "cell1", before), reading(board, "cell2", after)) == pytest.approx((0, 4.5), abs=0.003)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("drive", ["on", "off", "floating", "unpowered"])
@pytest.mark.parametrize("outside", ["charger", "load"])
def test_the_fets_conduct_only_while_driven(spice, name, drive, outside):
    board = boards.load(name)
    top = f"c{board.cells}"
    extra = f"Vx {top} x {3.7 * board.cells + 5 if outside == 'charger' else 0}\nRx x vm 5"
    level = {"on": 3.3, "off": 0}.get(drive)
    pins = {"co": level, "do": level, "heartbeat": HEARTBEAT if drive != "unpowered" else None}
    measures = [at("vini", "1.9m"), at("vini_stage_p", "1.9m")]
    volts, stage = spice(name, measures, until="2m", pins=pins, extra=extra, powered=drive != "unpowered")
    amperes = abs(volts / board.shunt - (stage - volts) / 10e3)  # the shunt also carries the stage's microamperes
    if drive == "on":
        assert amperes == pytest.approx((5 if outside == "charger" else 3.7 * board.cells) / 5, rel=0.02)
    else:
        assert amperes < 1e-5


@pytest.mark.parametrize("name", [name for name in NAMES if "pico" in name])
def test_the_analog_delays_leave_the_short_circuit_cut_inside_its_window(spice, name):
    board = boards.load(name)
    top, channel = f"c{board.cells}", board.channels["vini"]
    level = (0.18 - channel["volts_at_zero"]) / channel["volts_per_count"] * measuring.ADC_VOLTS_PER_COUNT["rp2"]
    extra = f"Vs go 0 PWL(0 0 20u 0 20.1u 1)\nBs {top} vm I=V({top},vm)*V(go)/{3.7 * board.cells / 50}"
    measures = [f"WHEN v({node_of(channel)})={level} RISE=1", "WHEN v(vini)=0.01 FALL=LAST"]
    seen, cut = spice(name, measures, pins={"co": 3.3, "do": "PWL(0 3.3 200u 3.3 200.1u 0)"}, extra=extra)
    assert FIRMWARE_CUT_US + (seen - 20e-6 + cut - 200e-6) * 1e6 <= WINDOW_END_US


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("pull", ["pull_vdd", "pull_vss"])
def test_the_pull_resistors_take_an_open_vm_past_its_levels(spice, name, pull):
    cells = min(boards.load(name).cells, 5)
    stack = [2.5] * cells + [0] * (boards.load(name).cells - cells)
    (vm,) = spice(name, [at("vm")], cells=stack, pins={pull: 3.3})
    assert vm > 2.5 * cells - 0.8 if pull == "pull_vdd" else abs(vm) < 0.03


@pytest.mark.parametrize("name", WITH_MUX)
def test_a_bypass_draws_its_current_at_any_height_and_none_when_off(spice, name):
    count = boards.load(name).cells
    measures = [at(f"bypass{cell}_d") for cell in (1, 2, count)]
    found = spice(name, measures, cells=[2.5] * count, pins={"bypass1": 3.3, f"bypass{count}": 3.3})
    assert found == pytest.approx([2.5, 2.5, 2.5 * count], abs=0.05)  # its top, its bottom, its top


@pytest.mark.parametrize("name", [ESP32[0], *(name for name in ESP32[1:])])
@pytest.mark.parametrize("stuck", [0, 3.3])
def test_the_dead_man_drops_the_gates_after_the_firmwares_stall_limit(spice, name, stuck):
    gpio = boards.load(name).outputs["heartbeat"]
    extra = f"Vbeat beat 0 {HEARTBEAT}\nBbeat gpio{gpio} 0 V=time<5m ? V(beat) : {stuck}"
    measures = [f"WHEN v({gate}_gate)=1 FALL=LAST" for gate in ("co", "do")]
    stall, pins = boards.load(name).description["stall_s"], {"co": 3.3, "do": 3.3, "heartbeat": None}
    for dropped in spice(name, measures, until="110m", pins=pins, extra=extra):
        assert stall < dropped - 5e-3 < stall * 7 / 3


@pytest.mark.parametrize("name", ESP32)
def test_the_latch_passes_a_spike_cuts_a_short_in_its_window_and_clears_when_do_goes_off(spice, name):
    board = boards.load(name)
    top, latched = f"c{board.cells}", f"gpio{board.inputs['short_latch']}"
    amperes = 1.6 * board.description["short_latch"]["level_v"] / board.shunt
    go = "PWL(0 0 2m 0 2.001m 1 2.15m 1 2.151m 0 2.5m 0 2.501m 1)"
    extra = f"Vs go 0 {go}\nBs {top} vm I=V({top},vm)*V(go)/{3.7 * board.cells / amperes}"
    measures = [at(latched, "2.49m"), "WHEN v(vini)=0.01 FALL=LAST", at(latched, "3.9m"), at(latched, "4.2m")]
    pins = {"co": 3.3, "do": "PWL(0 0 1m 0 1.001m 3.3 4m 3.3 4.001m 0)", "heartbeat": HEARTBEAT}
    after_spike, cut, held, cleared = spice(name, measures, until="4.3m", pins=pins, extra=extra)
    assert 220e-6 < cut - 2.5e-3 < 364e-6
    assert (after_spike, held, cleared) == pytest.approx((0, 3.3, 0), abs=0.1)
