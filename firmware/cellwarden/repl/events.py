"""Put the tick's records of events into words and data."""

from cellwarden import engine, supervisor
from cellwarden.board import layout
from cellwarden.repl import explain, running_legend
from cellwarden.repl.reports import gates, names, readings_of, spare_outputs
from cellwarden.repl.results import Report, Reports, finish

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from collections.abc import Iterator
    from typing import Any

    from cellwarden.board.legend import Legend
    from cellwarden.repl.results import Steps

_KINDS = {
    layout.KIND_CHANGE: "change",
    layout.KIND_START: "start",
    layout.KIND_STALL: "stall",
    layout.KIND_FAULT: "fault",
    layout.KIND_CORRECTION: "fault",
}
_UNKNOWN = (0,) * layout.CAUSE_SIZE


def events() -> Reports:
    return Reports(list(each_event(0)))


def each_event(seen: int) -> "Iterator[Report]":
    """Those numbered above `seen`, made one at a time: each takes a kilobyte of heap."""
    running_legend()
    last = supervisor.words[layout.SENSING_EVENTS_SEEN]
    while seen < last and (event := finish(next_in_steps(seen))):
        seen = event["number"]
        yield event


def next_in_steps(seen: int) -> "Steps[Report | None]":
    """The first event after the one of this number that is still kept. None if there is none."""
    legend, sensing = running_legend(), supervisor.words
    size = sensing[layout.SENSING_EVENT_SIZE]
    while True:
        number = max(seen, sensing[layout.SENSING_EVENTS_SEEN] - layout.EVENTS_KEPT) + 1
        if number > sensing[layout.SENSING_EVENTS_SEEN]:
            return None
        at = sensing[layout.SENSING_EVENTS] + (number - 1) % layout.EVENTS_KEPT * size
        event = sensing[at : at + size]
        if sensing[layout.SENSING_EVENTS_SEEN] - number < layout.EVENTS_KEPT:  # else the tick has overwritten it
            break

    kind, outputs = event[layout.EVENT_KIND], event[layout.EVENT_OUTPUTS]
    before, after = event[layout.EVENT_STATUSES_BEFORE], event[layout.EVENT_STATUSES]
    tripped = names(after if kind == layout.KIND_START else after & ~before, legend.names)
    records = [_told_cause(sensing, event[layout.EVENT_FIRST_CAUSE] + place) for place in range(len(tripped))]
    yield None
    seconds, microseconds = event[layout.EVENT_SECONDS], event[layout.EVENT_MICROSECONDS]
    data: dict[str, Any] = {
        "number": number,
        "time_us": seconds * layout.SECOND_US + microseconds,  # a board's floats would lose these after 16 s
        "kind": _KINDS[kind],
        "status": names(after, legend.names),
        "tripped": tripped,
        "released": names(before & ~after, legend.names),
        "causes": {},
        "readings": None,
        "co": not outputs & engine.CO_OFF,
        "do": not outputs & engine.DO_OFF,
        "spare": spare_outputs(legend, outputs),
        "text": None,
    }
    yield None
    vini, vm, th = event[layout.EVENT_VINI], event[layout.EVENT_VM], event[layout.EVENT_TH]
    data["readings"] = yield from readings_of(legend, event[layout.EVENT_CELLS :], vini, vm, th)
    if legend.slots and sensing[layout.SENSING_TRIP_EVENT] == number:
        yield from _add_samples(data, legend, sensing)

    words = []
    for name, record in zip(tripped, records):
        if name in legend.releases or not name.startswith("board_"):
            data["causes"][name] = explain.cause(name, record, legend)
        else:
            is_in_a_diode = outputs & engine.BOTH_GATES == engine.BOTH_GATES
            data["causes"][name] = explain.board_overload(name, record, legend, is_in_a_diode)
        words.append("%s (%s)" % (name, data["causes"][name]))
        yield None
    words += [name + " released" for name in data["released"]]
    for name in spare_outputs(legend, outputs ^ event[layout.EVENT_OUTPUTS_BEFORE]):
        words.append(name + (" on" if name in data["spare"] else " off"))
    if occasion := _occasion(number, event, data, bool(words)):
        words.insert(0, occasion)
    yield None
    data["text"] = "%s: %s" % ("; ".join(words), gates(data["co"], data["do"]))
    return Report("%6d.%06d s  %s" % (seconds, microseconds, data["text"]), data)


def _told_cause(sensing: "array[int]", count: int) -> "Any":
    at = sensing[layout.SENSING_TOLD_CAUSES] + count % layout.EVENTS_KEPT * layout.CAUSE_SIZE
    record = sensing[at : at + layout.CAUSE_SIZE]
    return record if sensing[layout.SENSING_TOLD_CAUSES_SEEN] - count <= layout.EVENTS_KEPT else _UNKNOWN


def _occasion(number: int, event: "array[int]", data: "dict[str, Any]", has_other_words: bool) -> str:
    """What an event was, as far as its statuses and spare outputs do not tell."""
    kind, detail = event[layout.EVENT_KIND], event[layout.EVENT_DETAIL]
    if kind == layout.KIND_START:
        return "started after " + (supervisor.cause if number == 1 else "a quiet spell")
    if kind == layout.KIND_STALL:
        return explain.stall(detail, detail)  # no stall is as short as a cause's number
    if kind == layout.KIND_CORRECTION:
        assert supervisor.board
        return explain.correction(supervisor.board, detail)
    if kind == layout.KIND_FAULT:
        return explain.port_fault(detail)
    if detail & (layout.BY_OFF | layout.BY_ON):
        return "off()" if detail & layout.BY_OFF else "on()"
    if detail & layout.BY_JUDGING_ANEW and "power_save" not in data["released"]:
        return "new settings"
    if has_other_words:
        return ""
    if detail & layout.BY_ZERO_VOLT_RULE:
        return "the 0 V rule"
    if "discharging" in running_legend().latches and set(data["status"]) & {"charge_hot", "charge_cold"}:
        return "the pack discharges" if data["co"] else "the discharge has ended"
    return "one of the family's own rules"


def _add_samples(data: "dict[str, Any]", legend: "Legend", sensing: "array[int]") -> "Steps[None]":
    """The current input up to the last current trip, oldest first."""
    start, next_place, is_full, sample_us = sensing[layout.TRIP_RING : layout.TRIP_RING + layout.RING_US_LEFT]
    counts = sensing[start + next_place : start + (layout.HISTORY_SIZE if is_full else next_place)]
    counts += sensing[start : start + next_place]
    if sensing[layout.SENSING_TRIP_EVENT] == data["number"]:  # else another trip has come while this was copied
        at_zero, per_count = legend.scales[legend.sense or "vini"]
        data["samples"], data["sample_us"] = [0.0] * len(counts), sample_us
        for place, each in enumerate(counts):
            yield None
            data["samples"][place] = round(10_000 * (at_zero + per_count * each)) / 10_000
