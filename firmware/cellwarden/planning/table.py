"""Lay declared rules out as the integer table that the engine walks. `table_layout.py` draws the layout."""

from binascii import crc32

from cellwarden import engine, table_layout
from cellwarden.planning import new_array
from cellwarden.rules import ANY_CO_OFF, ANY_DO_OFF, STATUSES, Rules

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from collections.abc import Callable, Sequence

    from cellwarden.conditions import Condition, Term

    Wakes = dict[int, list[int]]  # a bit -> the latches that it wakes: always, and only while set
    Retime = Callable[[int, bool], int]

_TOP = (1 << 30) - 1
_FLOOR = [0] * table_layout.RUNG_SIZE
_NO_WAKES = [0, 0]
_ZERO_VOLT_HELPERS = ("below_lowest_vdd", "zero_volt_waiting", "power_down_stops_charge")
_CEILING = [_TOP] + _FLOOR[1:]


class _Words:
    """The table while it is made: its head, and the records that follow. Without a `table`, it only counts them."""

    def __init__(self, table: "array[int] | None") -> None:
        self.head = [0] * table_layout.HEAD_SIZE
        self.size = table_layout.HEAD_SIZE  # so far, and so the place of the next record
        self._table = table

    def append(self, record: "list[int]") -> None:
        self.write(self.size, record)
        self.size += len(record)

    def write(self, place: int, record: "list[int]") -> None:
        if self._table:
            for word in record:
                self._table[place] = word - (word >> 31 << 32)  # the last flag is the sign bit
                place += 1


def exact(delay_us: int, times_a_short: bool) -> int:
    """Keep a delay as it is. A board passes its own function, which allows for its sampling."""
    return delay_us


def build(
    rules: Rules,
    retime: "Retime" = exact,
    clues: "Sequence[list[int]]" = (),
    allocate: "Callable[[int], array[int]]" = new_array,
) -> "array[int]":
    """The table, with every input at 0 V. Call `engine_core.restart` once the inputs are in."""
    # A board's heap may have only one gap that is large enough, so the table is measured first and made once.
    table = allocate(_lay_out(rules, retime, clues, _Words(None)))
    _lay_out(rules, retime, clues, _Words(table))
    return table


def _lay_out(rules: Rules, retime: "Retime", clues: "Sequence[list[int]]", words: _Words) -> int:
    """Returns the number of words."""
    head = words.head
    head[table_layout.WAIT] = head[table_layout.PACE] = table_layout.FOREVER
    head[table_layout.CELLS_END] = engine.CELL + rules.cells
    head[table_layout.ALL_CELLS] = (1 << rules.cells) - 1
    head[table_layout.RATIO] = int(rules.vdd_share * 32768 + 0.999)  # up, so that the level itself releases
    head[table_layout.AT_START] = table_layout.BANKS_DIRTY
    head[table_layout.STATE] = rules.set_at_power_on
    head[table_layout.STARTS_BYPASSED] = rules.starts_bypassed
    for place, name in enumerate(STATUSES + rules.own_statuses):
        head[table_layout.STATUS_BITS] |= (rules.names[place] == name) << place
    head[table_layout.STATUS_BITS] |= rules.driving(engine.BOTH_GATES) & engine.BOARD_TRIPS
    if rules.own_statuses or rules.spare_outputs:
        head[table_layout.OWN_KEY] = (crc32(" ".join(rules.own_statuses).encode()) & _TOP >> 6 | 1) << 6

    head[table_layout.EVERY] = table_layout.BANKS_DIRTY | (1 << len(rules.latches)) - 1
    for place in range(30):
        head[
            table_layout.PLACES + (table_layout.DE_BRUIJN << place >> table_layout.HASH_SHIFT & table_layout.HASH_MASK)
        ] = place

    term_places, flag_wakes, state_wakes = _terms(rules, words)
    for bank in rules.banks:
        for flag in (bank.trip_level, bank.release_level):
            flag_wakes.setdefault(flag, [0, 0])[0] |= table_layout.BANKS_DIRTY
    for bit in (ANY_CO_OFF, ANY_DO_OFF):
        head[table_layout.BOARD_TRIPS_WAKE] |= state_wakes.get(bit, _NO_WAKES)[0] | state_wakes.get(bit, _NO_WAKES)[1]
    rungs = _ladders(rules, words, flag_wakes)

    head[table_layout.BANKS] = words.size
    for bank in rules.banks:
        record = [0] * table_layout.BANK_SIZE
        record[table_layout.BANK_TRIP_RUNG] = rungs[bank.trip_level]
        record[table_layout.BANK_RELEASE_RUNG] = rungs[bank.release_level]
        record[table_layout.BANK_ANY] = bank.any_flag
        record[table_layout.BANK_WAKES] = flag_wakes.get(bank.any_flag, _NO_WAKES)[0]
        record[table_layout.BANK_DELAY] = retime(round(bank.delay * 1e6), False)
        record[table_layout.BANK_RELEASE_DELAY] = retime(round(bank.release_delay * 1e6), False)
        words.append(record)

    head[table_layout.LATCHES] = words.size
    blows_fuse = rules.driving(engine.FUSE)
    for place, rule in enumerate(rules.latches):
        bit, times_a_short = rules.bit(rule.name), rule.name == rules.short_timer
        head[table_layout.SHORT_TIMER] |= times_a_short << place
        head[table_layout.AT_START] |= rule.at_start << place
        head[table_layout.HOLDING_LATCH] |= (rule.name == "held") << place
        head[table_layout.ZERO_VOLT_LATCHES] |= (rule.name in _ZERO_VOLT_HELPERS) << place
        if bit & blows_fuse:
            head[table_layout.FUSE_TIMERS] |= 1 << place
        elif not rule.at_start:
            head[table_layout.GATED_TIMERS] |= 1 << place
        record = [0] * table_layout.LATCH_SIZE
        record[table_layout.LATCH_BIT] = bit
        record[table_layout.LATCH_WAKES], record[table_layout.LATCH_WAKES_IF_SET] = state_wakes[bit]
        record[table_layout.LATCH_DELAY] = retime(round(rule.delay * 1e6), times_a_short)
        record[table_layout.LATCH_RELEASE_DELAY] = retime(round(rule.release_delay * 1e6), False)
        record[table_layout.LATCH_COUNTS_DOWN] = int(rule.counts_down)
        record[table_layout.LATCH_TRIP_TERMS : table_layout.LATCH_TERMS_END + 1] = term_places[place]
        words.append(record)
    words.append([0])

    head[table_layout.DRIVES] = words.size
    for (outputs, unless), when in sorted(rules.drives.items()):
        words.append([outputs, when, unless])
    words.append([0])
    head[table_layout.CLUES] = words.size
    for clue in clues:
        words.append(clue)
    words.append([0])
    words.write(0, head)
    return words.size


def levels(table: "array[int]", source: int) -> "list[int]":
    """The values, in millionths, at which one of this input's comparators changes."""
    rung = table[source + table_layout.INPUTS]
    while table[rung]:
        rung -= table_layout.RUNG_SIZE
    found = []
    while table[rung + table_layout.RUNG_SIZE] != _TOP:
        rung += table_layout.RUNG_SIZE
        found.append(table[rung] - engine.ZERO)
    return found


def _terms(rules: Rules, words: _Words) -> "tuple[list[list[int]], Wakes, Wakes]":
    """Append the terms. Returns where each latch's lie, and which latches each flag and state wakes."""
    co_off, do_off = rules.driving(engine.CO_OFF), rules.driving(engine.DO_OFF)
    records = []
    flag_wakes: Wakes = {}
    state_wakes: Wakes = {}
    for place, rule in enumerate(rules.latches):
        record = [words.size]
        for side, condition in enumerate((rule.trip, rule.release)):
            flags, states = 0, rules.bit(rule.name)
            for true, false, active, clear in _without_stand_ins(condition, co_off, do_off):
                words.append([true | false, true, active | clear, active])
                flags |= true | false
                states |= active | clear
            record.append(words.size)
            for bits, wakes in ((flags, flag_wakes), (states, state_wakes)):
                while bits:
                    wakes.setdefault(bits & -bits, [0, 0])[side] |= 1 << place
                    bits &= bits - 1
        records.append(record)
    return records, flag_wakes, state_wakes


def _without_stand_ins(condition: "Condition", co_off: int, do_off: int) -> "list[Term]":
    """The terms, with `co_on` and `do_on` written out as the latches that turn each FET off."""
    terms = condition.terms
    for stand_in, latches in ((ANY_CO_OFF, co_off), (ANY_DO_OFF, do_off)):
        written = []
        for true, false, active, clear in terms:
            clear = clear ^ stand_in | latches if clear & stand_in else clear
            if active & stand_in:
                each = [1 << place for place in range(30) if latches >> place & 1]
                written += [(true, false, active ^ stand_in | latch, clear) for latch in each]
            else:
                written.append((true, false, active, clear))
        terms = [term for term in written if not term[2] & term[3]]
    return terms


def _ladders(rules: Rules, words: _Words, wakes: "Wakes") -> "dict[int, int]":
    """Append each input's ladder and stand the input at its foot. Returns each flag's rung."""
    head = words.head
    head[engine.VINI : engine.VINI + table_layout.INPUTS] = [engine.ZERO] * table_layout.INPUTS
    # An empty ladder.
    head[engine.VINI + table_layout.INPUTS : engine.VINI + 2 * table_layout.INPUTS] = [words.size] * table_layout.INPUTS
    head[engine.VINI + 2 * table_layout.INPUTS : table_layout.QUEUE] = [1] * (engine.CELL - engine.VINI) + [
        1 << cell for cell in range(engine.MOST_CELLS)
    ]
    words.append(_FLOOR)
    rungs = {}
    queued = table_layout.QUEUE
    current = 0
    comparators = [(each, 1 << place) for place, each in enumerate(rules.comparators)]
    comparators += [(each, -1 - place) for place, each in enumerate(rules.bank_levels)]
    for (source, level, below), key in sorted(comparators):
        if source != current:
            current = source
            words.append(_CEILING)
            count = rules.cells if source == engine.CELL else 1
            head[source + table_layout.INPUTS : source + table_layout.INPUTS + count] = [words.size] * count
            words.append(_FLOOR)
            if source < engine.TH:
                head[queued] = source
                queued += 1
        if source:  # a bank's flag has no input
            rungs[key], flag = words.size, max(key, 0)
            words.append(
                [level + engine.ZERO, 0, head[table_layout.ALL_CELLS] if below else 0, flag] + wakes.get(key, _NO_WAKES)
            )
            head[table_layout.FLAGS] |= flag if below else 0
    words.append(_CEILING)
    head[table_layout.QUEUED] = head[table_layout.ALWAYS_QUEUED] = queued
    return rungs
