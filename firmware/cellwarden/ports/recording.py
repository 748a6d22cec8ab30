"""The stages of the tick that record an event, and the cause of each trip. `board/layout.py` draws the records."""

from cellwarden import engine, table_layout
from cellwarden.board import layout
from cellwarden.cpython import inline, ptr32, uint
from cellwarden.ports.history import keep_samples_of_trip


@inline
def record_event(sensing: ptr32, table: ptr32, kind: int, statuses: int, outputs: int, detail: int) -> None:
    base = uint(sensing)
    before = sensing[layout.SENSING_RECORDED_STATUSES]
    place = sensing[layout.SENSING_EVENTS_SEEN] & (layout.EVENTS_KEPT - 1)
    event = ptr32(
        base + (sensing[layout.SENSING_EVENTS] + place * sensing[layout.SENSING_EVENT_SIZE]) * table_layout.WORD_BYTES
    )
    event[layout.EVENT_KIND] = kind
    event[layout.EVENT_SECONDS] = sensing[layout.SENSING_UPTIME_SECONDS]
    event[layout.EVENT_MICROSECONDS] = sensing[layout.SENSING_UPTIME_US]
    event[layout.EVENT_STATUSES] = statuses
    event[layout.EVENT_OUTPUTS] = outputs
    event[layout.EVENT_STATUSES_BEFORE] = before
    event[layout.EVENT_OUTPUTS_BEFORE] = sensing[layout.SENSING_RECORDED_OUTPUTS]
    event[layout.EVENT_VINI] = table[engine.VINI]
    event[layout.EVENT_VM] = table[engine.VM]
    event[layout.EVENT_TH] = table[engine.TH]
    event[layout.EVENT_DETAIL] = detail
    event[layout.EVENT_FIRST_CAUSE] = sensing[layout.SENSING_TOLD_CAUSES_SEEN]
    place = table[table_layout.CELLS_END]
    while place != engine.CELL:
        place -= 1
        event[place + (layout.EVENT_CELLS - engine.CELL)] = table[place]
    sensing[layout.SENSING_RECORDED_STATUSES] = statuses
    sensing[layout.SENSING_RECORDED_OUTPUTS] = outputs
    sensing[layout.SENSING_EVENTS_SEEN] += 1

    # A start tells of every status that stands, with the cause that it already has.
    to_visit = statuses | before if kind == layout.KIND_START else statuses ^ before
    while to_visit:
        status = to_visit & -to_visit
        to_visit ^= status
        place = status * table_layout.DE_BRUIJN >> table_layout.HASH_SHIFT & table_layout.HASH_MASK
        place = layout.CAUSES + table[table_layout.PLACES + place] * layout.CAUSE_SIZE
        cause = ptr32(base + place * table_layout.WORD_BYTES)
        sensing[layout.SENSING_UNKEPT_CAUSES] = layout.MOST_CAUSES
        if status & (statuses ^ before):
            cause[layout.CAUSE_INPUT] = 0
            cause[layout.CAUSE_DELAY_US] = 0
            if status & statuses:
                _find_cause(sensing, table, status, cause)
                if status & (engine.CURRENT_TRIPS | engine.BOARD_TRIPS) and kind != layout.KIND_START:
                    keep_samples_of_trip(sensing, base, cause)
        if status & statuses:
            _tell_cause(sensing, base, cause)


@inline
def what_made_the_change(sensing: ptr32, table: ptr32) -> int:
    """The bits BY_*."""
    made_by = layout.BY_ZERO_VOLT_RULE if table[table_layout.FLIPPED] & table[table_layout.ZERO_VOLT_LATCHES] else 0
    if table[table_layout.FLIPPED] & table_layout.JUDGED_ANEW:
        made_by = layout.BY_JUDGING_ANEW
    elif table[table_layout.FLIPPED] & table[table_layout.HOLDING_LATCH]:
        made_by = layout.BY_OFF if table[engine.HOLD] != engine.ZERO else layout.BY_ON
    return made_by


@inline
def _find_cause(sensing: ptr32, table: ptr32, status: int, cause: ptr32) -> None:
    """The table's inputs are still those of the step in which this status tripped."""
    clue = ptr32(uint(table) + table[table_layout.CLUES] * table_layout.WORD_BYTES)
    while clue[table_layout.CLUE_STATUS] and (
        clue[table_layout.CLUE_STATUS] != status
        or table[table_layout.FLIPPED] & clue[table_layout.CLUE_LATCH] != clue[table_layout.CLUE_LATCH]
        or table[table_layout.FLAGS] & clue[table_layout.CLUE_FLAGS_TESTED] != clue[table_layout.CLUE_FLAGS_WANTED]
    ):
        clue = ptr32(uint(clue) + table_layout.CLUE_SIZE * table_layout.WORD_BYTES)
    if clue[table_layout.CLUE_STATUS]:
        source = clue[table_layout.CLUE_INPUT]
        if source >= engine.CELL:
            source = engine.CELL
            cell = engine.CELL
            while cell != table[table_layout.CELLS_END]:
                if (
                    table[cell] > table[source]
                    if clue[table_layout.CLUE_INPUT] == engine.CELL
                    else table[cell] < table[source]
                ):
                    source = cell
                cell += 1
        cause[layout.CAUSE_INPUT] = source
        if source == engine.BAD_SENSOR or source == engine.BAD_THERMISTOR:
            counts_at = (
                layout.SENSING_BAD_COUNTS if source == engine.BAD_SENSOR else sensing[layout.SENSING_THERMISTOR_SLOT]
            )
            cause[layout.CAUSE_BAD_COUNTS] = sensing[counts_at]  # a slot begins with its reading
            cause[layout.CAUSE_BAD_CHANNELS] = sensing[layout.SENSING_BAD_CHANNELS]
            cause[layout.CAUSE_OPEN_TAPS] = sensing[layout.SENSING_OPEN_TAPS]
        else:
            cause[layout.CAUSE_MEASURED] = table[source]
            cause[layout.CAUSE_LEVEL] = clue[table_layout.CLUE_LEVEL]
            if status & engine.CURRENT_TRIPS or not table[table_layout.FLIPPED] & table_layout.JUDGED_ANEW:
                cause[layout.CAUSE_DELAY_US] = clue[table_layout.CLUE_DELAY_US]


@inline
def _tell_cause(sensing: ptr32, base: uint, cause: ptr32) -> None:
    place = sensing[layout.SENSING_TOLD_CAUSES_SEEN] & (layout.EVENTS_KEPT - 1)
    told_cause = ptr32(
        base + (sensing[layout.SENSING_TOLD_CAUSES] + place * layout.CAUSE_SIZE) * table_layout.WORD_BYTES
    )
    told_cause[layout.CAUSE_INPUT] = cause[layout.CAUSE_INPUT]
    told_cause[layout.CAUSE_MEASURED] = cause[layout.CAUSE_MEASURED]
    told_cause[layout.CAUSE_LEVEL] = cause[layout.CAUSE_LEVEL]
    told_cause[layout.CAUSE_DELAY_US] = cause[layout.CAUSE_DELAY_US]
    sensing[layout.SENSING_TOLD_CAUSES_SEEN] += 1
