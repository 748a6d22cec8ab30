"""What the REPL can ask: status, readings, events and timing. None of it disturbs the tick."""

from cellwarden import __version__, engine, supervisor, table_layout
from cellwarden.board import layout
from cellwarden.board.legend import CURRENT_LEVELS, Legend
from cellwarden.repl import explain, load
from cellwarden.repl.results import Report, Reports

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from cellwarden.board import Board

    Data = dict[str, Any]

_PIN_INPUTS = (("ctl", engine.CTL), ("ctlc", engine.CTLC), ("ctld", engine.CTLD), ("psi", engine.PSI))
_HELPERS = (("asleep", "the board has let go of its own supply"), ("below_lowest_vdd", "the cells are at 0 V"))
_SHORTED_THERMISTOR_COUNTS = 1024  # a thermistor that is out of bounds reads far above this, or far below
_STEPS_PER_COUNT = 4  # of the charge counter, in one tick
_KINDS = {
    layout.KIND_CHANGE: "change",
    layout.KIND_START: "start",
    layout.KIND_STALL: "stall",
    layout.KIND_FAULT: "fault",
    layout.KIND_CORRECTION: "fault",
}


def running_legend() -> Legend:
    """The legend of the running plan. Raises OSError if none runs."""
    if not supervisor.running:
        raise OSError("not protecting: " + supervisor.problem)
    stored = None if supervisor.plan else supervisor.files.legend()
    if stored and not supervisor.plan:  # a callback may have changed the settings meanwhile
        return stored
    legend: Legend = (supervisor.plan or load("planning.reconfigure").plan()).legend
    return legend


def _board() -> "Board":
    assert supervisor.board
    return supervisor.board


def _names(bits: int, names: "list[str]") -> "list[str]":
    return [name for place, name in enumerate(names) if bits >> place & 1]


def _spare_outputs(legend: Legend, outputs: int) -> "list[str]":
    first_bit = engine.SPARES & -engine.SPARES
    return _names(outputs // first_bit, legend.spare_outputs)


def _cell_numbers(bits: int) -> "list[int]":
    return [place + 1 for place in range(engine.MOST_CELLS) if bits >> place & 1]


def _gates(co: bool, do: bool) -> str:
    return "CO %s, DO %s" % ("on" if co else "OFF", "on" if do else "OFF")


def _ticking() -> bool:
    sensing = supervisor.words
    before = sensing[layout.SENSING_UPTIME_US]
    supervisor.port.let_tick_run()
    supervisor.port.let_tick_run()
    return sensing[layout.SENSING_UPTIME_US] != before


def status() -> Report:
    data: Data = {"part": None, "protecting": False, "co": False, "do": False, "status": [], "balance": []}
    data.update(board=supervisor.board and supervisor.board.name, calibrated=False, reasons=[], notes=[], spare=[])
    data.update(not_protected=[], version=__version__)
    if supervisor.running:
        _fill_status(running_legend(), data)
    else:
        data["reasons"] = ["not protecting: " + supervisor.problem]
        if not supervisor.needs_another_chip:
            data["notes"] = ['to mend it, run `cellwarden flash`, or configure(part="...") and save()']
        if supervisor.board:
            _read_back(data, 0, supervisor.port.gates_on())
    lines = ["%s on %s: %s" % (data["part"] or "no part", data["board"] or "no board", _gates(data["co"], data["do"]))]
    lines += ["  " + reason for reason in data["reasons"] or ["normal"]]
    if data["spare"]:
        lines.append("  spare output on: " + ", ".join(data["spare"]))
    if data["balance"]:
        lines.append("  balancing cell " + ", ".join([str(cell) for cell in data["balance"]]))
    lines += ["  note: " + note for note in data["notes"]]
    return Report("\n".join(lines + ["  not protected: " + case for case in data["not_protected"]]), data)


def _fill_status(legend: Legend, data: "Data") -> None:
    sensing, port = supervisor.words, supervisor.port
    ticking = _ticking()
    for _ in range(5):  # a tick may come between the two, or a short may be cut and not yet reported
        header, phase, pins = supervisor.table[: engine.VINI], sensing[layout.SENSING_PHASE], port.gates_on()
        protecting = ticking and phase == layout.PHASE_PROTECTING
        wanted = (
            ~header[table_layout.OUTPUTS] & engine.BOTH_GATES if protecting and not sensing[layout.SENSING_HOLD] else 0
        )
        if pins in (None, wanted):
            break
        port.let_tick_run()
    reasons = data["reasons"]
    if not protecting:
        reasons.append(_why_not_protecting(ticking))
    for name in _names(supervisor.table[table_layout.RESTLESS], legend.names):
        protecting = False
        reasons.append("the rule %s sets and clears without end: mend it" % name)
    statuses, now = _names(header[table_layout.STATE] & header[table_layout.STATUS_BITS], legend.names), readings().data
    for name in statuses:
        if name == "sensor_fault":
            bad, taps = sensing[layout.SENSING_BAD_CHANNELS], sensing[layout.SENSING_OPEN_TAPS]
            cause = _sensor_fault(legend, bad, taps, sensing[layout.SENSING_BAD_COUNTS], now["vini"])
        elif name in CURRENT_LEVELS or name in legend.own_statuses or name not in legend.releases:
            cause = _cause_on_record(legend, name)
        else:
            cause = explain.cause(name, legend, now)
        reasons.append("%s: %s; releases %s" % (name, cause, _release(legend, name)))
    if sensing[layout.SENSING_HOLD]:
        reasons.append("held off by off(); releases with on()")
    reasons += [text for name, text in _HELPERS if name in _names(header[table_layout.STATE], legend.names)]

    if legend.uncalibrated and _board().port == "esp32":
        protecting = False
        reasons.append("off until it is calibrated: run `cellwarden calibrate` for " + ", ".join(legend.uncalibrated))
    elif legend.uncalibrated:
        data["notes"].append("uncalibrated: " + ", ".join(legend.uncalibrated))
    data["notes"] += legend.warnings + port.caveats(legend.values)
    if supervisor.cause == "a watchdog reset":
        data["notes"].append("the watchdog reset the board: the tick had stopped, or a WDT was not fed")
    data.update(part=legend.part, protecting=protecting, status=statuses, calibrated=not legend.uncalibrated)
    data["balance"] = _cell_numbers(header[table_layout.BALANCE] if protecting else 0)
    data["spare"] = _spare_outputs(legend, header[table_layout.OUTPUTS] if protecting else 0)
    data["not_protected"] = list(legend.not_protected)
    _read_back(data, wanted, pins)


def _release(legend: Legend, name: str) -> str:
    if name in legend.releases:
        return legend.release(name)
    if supervisor.words[layout.SENSING_GUARD + layout.GUARD_RETRIES]:
        return "once that FET has cooled"
    return "when the %s is removed" % ("charger" if name == "board_charge_overload" else "load")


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


def _cause_on_record(legend: Legend, name: str) -> str:
    """A current trip's own readings: the current is gone once the FET is off.

    It builds no event. On an ESP32 so much garbage can start a collection, which is a stall, and so two more events.
    """
    bit = 1 << legend.names.index(name)
    for _, event in reversed(_records(0)):
        tripped = event[layout.EVENT_STATUSES] & ~event[layout.EVENT_STATUSES_BEFORE]
        if tripped & bit and event[layout.EVENT_KIND] != layout.KIND_START:
            return _cause(legend, name, event)
    return "tripped before the last start"


def _cause(legend: Legend, name: str, event: "Any") -> str:
    seen = _readings_of_event(legend, event)
    if name == "sensor_fault":
        bad, taps = event[layout.EVENT_BAD_CHANNELS], event[layout.EVENT_OPEN_TAPS]
        return _sensor_fault(legend, bad, taps, event[layout.EVENT_BAD_COUNTS], seen["vini"])
    if name in legend.releases:
        return explain.cause(name, legend, seen)
    return explain.board_overload(name, _board(), event[layout.EVENT_OUTPUTS])


def _sensor_fault(legend: Legend, bad: int, taps: int, counts: int, vini: float) -> str:
    if bad & layout.BAD_RAIL and not bad & layout.BAD_MUX:
        return "the 12 V rail is low or far too high, or the top sense wire is open"
    if "rail_good" in _board().inputs and supervisor.table[engine.RAIL_GOOD] == engine.ZERO:
        return "the 12 V rail is low"
    if bad & layout.BAD_MUX:
        return "the multiplexer is stuck, or the reference is wrong"
    if bad & layout.BAD_DIRECTION:
        return "VINI and VM disagree on the current's direction: the shunt's sense wires may be swapped"
    if bad & layout.BAD_UNUSED:
        return "input %d has a cell that is not watched (raise cells, or set unwatched_cells=true)" % (legend.cells + 1)
    if taps:
        seen = "cell %d reads high and its neighbour low" % _cell_numbers(taps)[0]
        return "open tap: %s (or a real imbalance: check both cells with a meter)" % seen
    if bad & layout.BAD_CELLS:
        cells = ", ".join([str(cell) for cell in _cell_numbers(bad)])
        low, high = _board().rails
        return "cell %s %s" % (cells, "reads an impossible voltage" if low <= counts <= high else "is at a rail")
    if bad & (layout.BAD_VM | layout.BAD_CTL):
        return "%s is at a rail" % ("CTL" if bad & layout.BAD_CTL else "VM's coarse range")
    if bad:
        is_shorted = supervisor.words[legend.slots["th"] + layout.SLOT_RAW] > _SHORTED_THERMISTOR_COUNTS
        return "the thermistor is " + ("shorted" if is_shorted else "open")
    bottom, top = legend.vini_rails
    return "the readings are good again" if bottom < vini < top else "VINI is at a rail"


def _real(word: int) -> float:
    return round((word - engine.ZERO) / 1e6, 5)


def _readings(legend: Legend, cells: "Any", vini: int, vm: int, th: int) -> "Data":
    shunt = _board().shunt
    data: Data = {
        "cells": [round(_real(word), 3) for word in cells],
        "vini": _real(vini),
        "vm": round(_real(vm), 3),
    }
    data["current"] = round(-data["vini"] / shunt, 3) + 0 if shunt else None  # adding 0 turns -0.0 into 0.0
    if "th" in legend.inputs:
        data["th_ratio"] = round(_real(th), 4)
        data["temp_c"] = round(explain.celsius(_real(th), legend), 1)
    return data


def _readings_of_event(legend: Legend, event: "Any") -> "Data":
    cells = event[layout.EVENT_CELLS :]
    return _readings(legend, cells, event[layout.EVENT_VINI], event[layout.EVENT_VM], event[layout.EVENT_TH])


def readings() -> Report:
    legend = running_legend()
    table, sensing, slots = supervisor.table[: engine.CELL + engine.MOST_CELLS], supervisor.words, legend.slots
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
    data = _readings(legend, cells, vini, vm, th)
    text = "cells " + " ".join(["%.3f" % cell for cell in data["cells"]]) + " V, VINI %.1f mV" % (data["vini"] * 1000)
    if data["current"] is not None:
        text += " (%+.2f A)" % data["current"]
    text += ", VM %.3f V" % data["vm"]
    data["ah_in"] = _ampere_hours(legend, sensing[layout.SENSING_CHARGE_UNITS_IN])
    data["ah_out"] = _ampere_hours(legend, sensing[layout.SENSING_CHARGE_UNITS_OUT])
    if "rail" in slots:
        data["rail"] = round(_real(sensing[slots["rail"] + layout.SLOT_VALUE]), 2)
        text += ", rail %.1f V" % data["rail"]
    if "temp_c" in data:
        text += ", %.1f C" % data["temp_c"]
    for name, engine_input in _PIN_INPUTS:
        if name in legend.inputs:
            level = _real(table[engine_input])
            data[name] = (
                int(level) if name != "ctl" else "low" if level < 0.25 else "middle" if level < 0.75 else "high"
            )
            text += ", %s %s" % (name.upper(), data[name])
    if data["ah_in"] is not None:
        text += "; %.3f Ah in, %.3f Ah out" % (data["ah_in"], data["ah_out"])
    return Report(text, data)


def _ampere_hours(legend: Legend, units: int) -> "float | None":
    shunt, (_, volts_per_count) = _board().shunt, legend.scales["vini"]
    if not shunt:
        return None
    return units * layout.CHARGE_UNIT / _STEPS_PER_COUNT * volts_per_count / shunt * layout.TICK_US / 3.6e9


def events(since: int = 0) -> Reports:
    """The events numbered above `since`."""
    return Reports(list(each_event(since)))


def each_event(since: int) -> "Iterator[Report]":
    """The same, made one at a time: each takes a kilobyte of heap."""
    legend = running_legend()
    return (_event(legend, number, event) for number, event in _records(since))


def _records(since: int) -> "list[tuple[int, Any]]":
    """The number of each event above `since`, and a copy of the tick's record of it."""
    sensing = supervisor.words
    size, seen = sensing[layout.SENSING_EVENT_SIZE], sensing[layout.SENSING_EVENTS_SEEN]
    found = []
    for number in range(max(seen - layout.EVENTS_KEPT, since) + 1, seen + 1):
        at = sensing[layout.SENSING_EVENTS] + (number - 1) % layout.EVENTS_KEPT * size
        event = sensing[at : at + size]
        if sensing[layout.SENSING_EVENTS_SEEN] - number < layout.EVENTS_KEPT:  # else the tick has overwritten it
            found.append((number, event))
    return found


def _event(legend: Legend, number: int, event: "Any") -> Report:
    kind, seconds, microseconds = (
        event[layout.EVENT_KIND],
        event[layout.EVENT_SECONDS],
        event[layout.EVENT_MICROSECONDS],
    )
    before, after = event[layout.EVENT_STATUSES_BEFORE], event[layout.EVENT_STATUSES]
    outputs, seen = event[layout.EVENT_OUTPUTS], _readings_of_event(legend, event)
    tripped = _names(after if kind == layout.KIND_START else after & ~before, legend.names)
    causes = {}
    for name in tripped:
        causes[name] = _cause(legend, name, event)
    # The time is a whole number, since a board's floats would lose the microseconds after 16 s.
    data: Data = {"number": number, "time_us": seconds * 1_000_000 + microseconds, "readings": seen, "causes": causes}
    data.update(kind=_KINDS[kind], status=_names(after, legend.names), tripped=tripped)
    data.update(released=_names(before & ~after, legend.names), spare=_spare_outputs(legend, outputs))
    data.update(co=not outputs & engine.CO_OFF, do=not outputs & engine.DO_OFF)
    if legend.slots and (samples := _samples(legend, number)) is not None:
        data["samples"] = samples

    words = _occasion(number, event) + ["%s (%s)" % (name, causes[name]) for name in tripped]
    words += [name + " released" for name in data["released"]]
    for name in _spare_outputs(legend, outputs ^ event[layout.EVENT_OUTPUTS_BEFORE]):
        words.append(name + (" on" if name in data["spare"] else " off"))
    data["text"] = "; ".join(words or ["off(), on() or a 0 V rule"]) + ": " + _gates(data["co"], data["do"])
    return Report("%6d.%06d s  %s" % (seconds, microseconds, data["text"]), data)


def _occasion(number: int, event: "Any") -> "list[str]":
    """What an event was, unless it was a plain change."""
    kind, detail = event[layout.EVENT_KIND], event[layout.EVENT_DETAIL]
    if kind == layout.KIND_START:
        return ["started after " + (supervisor.cause if number == 1 else "a quiet spell")]
    if kind == layout.KIND_STALL:
        return [explain.stall(event[layout.EVENT_STALL_CAUSE], detail)]
    if kind == layout.KIND_CORRECTION:
        return [explain.correction(_board(), detail)]
    return [explain.port_fault(detail)] if kind == layout.KIND_FAULT else []


def _samples(legend: Legend, number: int) -> "list[float] | None":
    """If this event is the last current trip: the current input up to it and one tick beyond, oldest first."""
    sensing = supervisor.words
    if sensing[layout.SENSING_TRIP_EVENT] != number:
        return None
    start, next_place = sensing[layout.SENSING_TRIP_HISTORY], sensing[layout.SENSING_TRIP_HISTORY_NEXT]
    counts = list(sensing[start : start + next_place])
    if sensing[layout.SENSING_TRIP_HISTORY_IS_FULL]:
        counts = list(sensing[start + next_place : start + layout.HISTORY_SIZE]) + counts
    if sensing[layout.SENSING_TRIP_EVENT] != number:  # another trip has come while this was copied
        return None
    at_zero, per_count = legend.scales[legend.sense or "vini"]
    return [round(at_zero + per_count * each, 4) for each in counts]


def timing() -> Report:
    if not supervisor.running:
        raise OSError("not protecting: " + supervisor.problem)
    sensing = supervisor.words
    while True:
        seconds, microseconds = sensing[layout.SENSING_UPTIME_SECONDS], sensing[layout.SENSING_UPTIME_US]
        if seconds == sensing[layout.SENSING_UPTIME_SECONDS]:
            break
    data = {
        "worst_us": sensing[layout.SENSING_WORST_US],
        "late_ticks": sensing[layout.SENSING_LATE_TICKS],
        "stalls": sensing[layout.SENSING_STALLS],
        "corrections": sensing[layout.SENSING_CORRECTIONS],
        "longest_gap_us": sensing[layout.SENSING_LONGEST_GAP_US],
        "uptime_us": seconds * 1_000_000 + microseconds,
        "tick_hz": supervisor.port.tick_hz(),
    }
    rate = data["tick_hz"]
    text = "up %d s at %d Hz; worst tick %d us of %d; " % (seconds, rate, data["worst_us"], 1_000_000 // rate)
    text += "%d late, %d stalls" % (data["late_ticks"], data["stalls"])
    if data["corrections"]:
        text += ", %d outputs corrected" % data["corrections"]
    return Report(text + (", longest gap %d us" % data["longest_gap_us"] if data["late_ticks"] else ""), data)
