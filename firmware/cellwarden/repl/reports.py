"""What the REPL can ask of the present: status, readings and timing. None of it disturbs the tick."""

from cellwarden import __version__, engine, supervisor, table_layout
from cellwarden.board import layout
from cellwarden.repl import explain, running_legend, waiting
from cellwarden.repl.results import Report, finish

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Any

    from cellwarden.board.legend import Legend
    from cellwarden.repl.results import Steps

    Data = dict[str, Any]

_HELPERS = (("asleep", "the board has let go of its own supply"), ("below_lowest_vdd", "the cells are at 0 V"))
_STEPS_PER_COUNT = 4  # of the charge counter, in one tick
_CHECKED_INPUTS = (engine.BAD_SENSOR, engine.BAD_THERMISTOR)
_INPUTS_END = engine.CELL + engine.MOST_CELLS


def names(bits: int, by_place: "list[str]") -> "list[str]":
    found, place = [], 0
    while bits >> place:
        if bits >> place & 1:
            found.append(by_place[place])
        place += 1
    return found


def spare_outputs(legend: "Legend", outputs: int) -> "list[str]":
    return names((outputs & engine.SPARES) // (engine.SPARES & -engine.SPARES), legend.spare_outputs)


def gates(co: bool, do: bool) -> str:
    return "CO %s, DO %s" % ("on" if co else "OFF", "on" if do else "OFF")


def status() -> Report:
    return finish(status_in_steps())


def status_in_steps() -> "Steps[Report]":
    board = supervisor.board
    data: Data = {
        "part": None,
        "board": board and board.name,
        "protecting": False,
        "co": False,
        "do": False,
        "status": [],
        "balance": [],
        "spare": [],
        "calibrated": False,
        "reasons": [],
        "notes": [],
        "not_protected": [],
        "version": __version__,
    }
    if supervisor.running:
        yield from _fill_status(running_legend(), data)
    else:
        data["reasons"] = ["not protecting: " + supervisor.problem]
        if not supervisor.needs_another_chip:
            data["notes"] = ['to mend it, run `cellwarden flash`, or configure(part="...") and save()']
        if board:
            _read_back(data, 0, supervisor.port.gates_on())
    yield None
    lines = ["%s on %s: %s" % (data["part"] or "no part", data["board"] or "no board", gates(data["co"], data["do"]))]
    lines += data["reasons"] or ["normal"]
    if data["spare"]:
        lines.append("spare output on: " + ", ".join(data["spare"]))
    if data["balance"]:
        lines.append("balancing cell " + ", ".join([str(cell) for cell in data["balance"]]))
    lines += ["note: " + note for note in data["notes"]]
    lines += ["not protected: " + case for case in data["not_protected"]]
    yield None
    return Report("\n  ".join(lines), data)


def _fill_status(legend: "Legend", data: "Data") -> "Steps[None]":
    sensing, table, port = supervisor.words, supervisor.table, supervisor.port
    before, is_ticking = sensing[layout.SENSING_UPTIME_US], False
    for turn in range(6):  # a tick may come in between, or a trip may be cut and not yet recorded
        port.let_tick_run()
        yield None
        is_ticking = is_ticking or sensing[layout.SENSING_UPTIME_US] != before
        recorded = sensing[layout.SENSING_RECORDED_STATUSES]
        causes, now, pins = sensing[layout.CAUSES : layout.FIRST_SLOT], table[:_INPUTS_END], port.gates_on()
        is_held, statuses = sensing[layout.SENSING_HOLD], now[table_layout.STATE] & now[table_layout.STATUS_BITS]
        protecting = is_ticking and sensing[layout.SENSING_PHASE] == layout.PHASE_PROTECTING
        wanted = ~now[table_layout.OUTPUTS] & engine.BOTH_GATES if protecting and not is_held else 0
        if (is_ticking or turn) and pins in (None, wanted) and statuses == recorded:
            break
    yield None
    reasons = data["reasons"]
    if not protecting:
        reasons.append(_why_not_protecting(is_ticking))
    for name in names(table[table_layout.RESTLESS], legend.names):
        protecting = False
        reasons.append("the rule %s sets and clears without end: mend it" % name)
    data["status"] = names(statuses, legend.names)
    for name in data["status"]:
        place = legend.names.index(name) * layout.CAUSE_SIZE
        reasons.append((yield from _reason(name, causes[place : place + layout.CAUSE_SIZE], legend, table, now)))
        yield None
    if is_held:
        reasons.append("held off by off(); releases with on()")
    reasons += [text for name, text in _HELPERS if name in names(now[table_layout.STATE], legend.names)]
    yield None

    if legend.uncalibrated and supervisor.board and supervisor.board.port == "esp32":
        protecting = False
        reasons.append("off until it is calibrated: run `cellwarden calibrate` for " + ", ".join(legend.uncalibrated))
    elif legend.uncalibrated:
        data["notes"].append("uncalibrated: " + ", ".join(legend.uncalibrated))
    data["notes"] += legend.warnings + port.caveats(legend.values)
    if supervisor.cause == "a watchdog reset":
        data["notes"].append("the watchdog reset the board: the tick had stopped, or a WDT was not fed")
    yield None
    data.update(part=legend.part, protecting=protecting, calibrated=not legend.uncalibrated)
    data["balance"] = explain.cell_numbers(now[table_layout.BALANCE] if protecting else 0)
    data["spare"] = spare_outputs(legend, now[table_layout.OUTPUTS] if protecting else 0)
    data["not_protected"] = list(legend.not_protected)
    _read_back(data, wanted, pins)


def _reason(name: str, record: "Any", legend: "Legend", table: "array[int]", now: "array[int]") -> "Steps[str]":
    sensing = supervisor.words
    if name not in legend.releases:  # one of the board's own
        is_in_a_diode = bool(sensing[layout.SENSING_GUARD + layout.GUARD_RETRIES])
        release = "when the %s is removed" % ("charger" if name == "board_charge_overload" else "load")
        cause = explain.board_overload(name, record, legend, is_in_a_diode)
        return "%s: %s; releases %s" % (name, cause, "once that FET has cooled" if is_in_a_diode else release)
    bad, taps = sensing[layout.SENSING_BAD_CHANNELS], sensing[layout.SENSING_OPEN_TAPS]
    if name == "sensor_fault" and bad | taps and record[layout.CAUSE_INPUT] != engine.RAIL_GOOD:  # what is bad now
        counts_at = legend.slots["th"] + layout.SLOT_RAW if bad == layout.BAD_TH else layout.SENSING_BAD_COUNTS
        record = engine.BAD_SENSOR, sensing[counts_at], bad, taps
    cause = explain.cause(name, record, legend)
    if name == "sensor_fault" and not bad | taps and record[layout.CAUSE_INPUT] in _CHECKED_INPUTS:
        cause += ", but the readings are good again"
    yield None
    figures = "" if name == "sensor_fault" else (yield from waiting.figures(name, legend, table, now))
    return "%s: %s; releases %s%s" % (name, cause, legend.release(name), figures and " (%s)" % figures)


def _why_not_protecting(ticking: bool) -> str:
    sensing = supervisor.words
    if not ticking:
        return "the tick has stopped; the watchdog will reset the board"
    if sensing[layout.SENSING_LAST_PORT_FAULT]:
        return explain.port_fault(sensing[layout.SENSING_LAST_PORT_FAULT])
    if sensing[layout.SENSING_STALLS]:
        stall = explain.stall(sensing[layout.SENSING_LAST_STALL_CAUSE], sensing[layout.SENSING_LAST_STALL_US])
        return "starting after a stall: " + stall
    return "starting"


def _read_back(data: "Data", wanted: int, pins: "int | None") -> None:
    """Give the gates as their pins are, and name each one that the logic wants otherwise. Both have a bit per gate."""
    on = wanted if pins is None else pins
    for bit, gate in ((engine.CO_OFF, "co"), (engine.DO_OFF, "do")):
        data[gate] = bool(on & bit)
        if (on ^ wanted) & bit:
            data["protecting"] = False
            state = ("on", "off") if on & bit else ("off", "on")
            data["reasons"].append("gate fault: %s's pin is %s, and should be %s" % ((gate.upper(),) + state))


def _volts(word: int, step: int) -> float:
    """Rounded to so many microvolts. A board's `round` takes ten times as long."""
    return (word - engine.ZERO + step // 2) // step / (1_000_000 // step)


def readings_of(legend: "Legend", cells: "Any", vini: int, vm: int, th: int) -> "Steps[Data]":
    current = int((engine.ZERO - vini) / 1000 / legend.shunt + 0.5 - (vini > engine.ZERO)) if legend.shunt else None
    data: Data = {
        "cells": [_volts(word, 1000) for word in cells],
        "vini": _volts(vini, 10),
        "vm": _volts(vm, 1000),
        "current": None if current is None else current / 1000,
    }
    yield None
    if "th" in legend.inputs:
        data["th_ratio"] = _volts(th, 100)
        data["temp_c"] = round(10 * explain.celsius(_volts(th, 10), legend)) / 10
        yield None
    return data


def readings_in_steps() -> "Steps[Data]":
    legend = running_legend()
    table, sensing, slots = supervisor.table[:_INPUTS_END], supervisor.words, legend.slots
    # A slot also holds a reading that is too doubtful for the engine.
    cells = [
        sensing[slots["cell%d" % (cell + 1)] + layout.SLOT_VALUE] if slots else table[engine.CELL + cell]
        for cell in range(legend.cells)
    ]
    th = sensing[slots["th"] + layout.SLOT_VALUE] if "th" in slots else table[engine.TH]
    vini, vm = table[engine.VINI], table[engine.VM]
    if slots and sensing[layout.SENSING_PHASE] == layout.PHASE_QUIET:  # the engine has those from before the stall
        vini = sensing[slots["vini"] + layout.SLOT_VALUE]
        vm = sensing[slots["vm_coarse" if sensing[layout.SENSING_COARSE_VM_IN_USE] else "vm"] + layout.SLOT_VALUE]
    yield None
    data = yield from readings_of(legend, cells, vini, vm, th)
    data["ah_in"] = _ampere_hours(legend, sensing[layout.SENSING_CHARGE_UNITS_IN])
    data["ah_out"] = _ampere_hours(legend, sensing[layout.SENSING_CHARGE_UNITS_OUT])
    if "rail" in slots:
        data["rail"] = _volts(sensing[slots["rail"] + layout.SLOT_VALUE], 10_000)
    for source, name in explain.PINS.items():
        if name in legend.inputs:
            data[name] = explain.pin_level(table[source]) if name == "ctl" else int(table[source] > engine.ZERO)
    return data


def readings() -> Report:
    data = finish(readings_in_steps())
    text = "cells " + " ".join(["%.3f" % cell for cell in data["cells"]]) + " V, VINI %.1f mV" % (data["vini"] * 1000)
    if data["current"] is not None:
        text += " (%+.2f A)" % data["current"]
    text += ", VM %.3f V" % data["vm"]
    if "rail" in data:
        text += ", rail %.1f V" % data["rail"]
    if "temp_c" in data:
        text += ", %.1f C" % data["temp_c"]
    for name in sorted(explain.PINS.values()):
        if name in data:
            text += ", %s %s" % (name.upper(), data[name])
    if data["ah_in"] is not None:
        text += "; %.3f Ah in, %.3f Ah out" % (data["ah_in"], data["ah_out"])
    return Report(text, data)


def _ampere_hours(legend: "Legend", units: int) -> "float | None":
    shunt, (_, volts_per_count) = legend.shunt, legend.scales["vini"]
    if not shunt:
        return None
    return units * layout.CHARGE_UNIT / _STEPS_PER_COUNT * volts_per_count / shunt * layout.TICK_US / 3.6e9


def uptime_us() -> int:
    sensing = supervisor.words
    while True:
        seconds, microseconds = sensing[layout.SENSING_UPTIME_SECONDS], sensing[layout.SENSING_UPTIME_US]
        if seconds == sensing[layout.SENSING_UPTIME_SECONDS]:
            return seconds * layout.SECOND_US + microseconds


def timing() -> Report:
    if not supervisor.running:
        raise OSError("not protecting: " + supervisor.problem)
    sensing = supervisor.words
    data = {
        "worst_us": sensing[layout.SENSING_WORST_US],
        "late_ticks": sensing[layout.SENSING_LATE_TICKS],
        "stalls": sensing[layout.SENSING_STALLS],
        "corrections": sensing[layout.SENSING_CORRECTIONS],
        "longest_gap_us": sensing[layout.SENSING_LONGEST_GAP_US],
        "uptime_us": uptime_us(),
        "tick_hz": supervisor.port.tick_hz(),
    }
    rate, seconds = data["tick_hz"], data["uptime_us"] // layout.SECOND_US
    text = "up %d s at %d Hz; worst tick %d us of %d; " % (seconds, rate, data["worst_us"], 1_000_000 // rate)
    text += "%d late, %d stalls" % (data["late_ticks"], data["stalls"])
    if data["corrections"]:
        text += ", %d outputs corrected" % data["corrections"]
    return Report(text + (", longest gap %d us" % data["longest_gap_us"] if data["late_ticks"] else ""), data)
