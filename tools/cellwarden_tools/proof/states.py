"""Put the engine into any state, and let any one of its timers end. A state is every latch, helpers included."""

from array import array
from collections.abc import Iterable, Iterator
from itertools import permutations
from typing import TYPE_CHECKING, NamedTuple

from cellwarden import engine_core, table_layout

if TYPE_CHECKING:
    Table = array[int]
else:
    Table = array
State = tuple[int, ...]  # the latches' bits; then a bit per cell for each bank


class Ending(NamedTuple):
    timer: int  # a word of the table that tells it from the others
    seconds: float
    table: Table  # the engine once it has ended


def state_of(table: Table) -> State:
    return (table[table_layout.STATE], *table[table_layout.CELL_LATCHES : table_layout.CELL_LATCHES + 3])


def bits_of(rules: Iterable[str], names: list[str]) -> int:
    """The bits of these rules in a state. `names` are those of all the latches, by their bits."""
    return sum(1 << names.index(name) for name in rules)


def settle(started: Table, state: State) -> Table:
    """The engine with these inputs and latches, once all that takes no time has happened."""
    table = started[:]
    engine_core.stop_timers(table, table[table_layout.EVERY])
    table[table_layout.STATE], table[table_layout.WAIT] = state[0], table_layout.FOREVER
    table[table_layout.RESTLESS] = 0
    for place, bank in enumerate(_banks(table)):
        table[table_layout.CELL_LATCHES + place], table[bank + table_layout.BANK_PENDING] = state[1 + place], 0
        flag = table[bank + table_layout.BANK_ANY]
        table[table_layout.FLAGS] = table[table_layout.FLAGS] & ~flag | (flag if state[1 + place] else 0)
    table[table_layout.DIRTY] = table[table_layout.EVERY]
    if not engine_core.step(table, 0):
        engine_core.work_out_outputs(table)
    return table


def endings(table: Table, cells: int) -> list[Ending]:
    """What follows for each running timer, if it is the next to end."""
    found = []
    for timer, left in _timers(table, cells):
        later = table[:]
        later[timer], later[table_layout.WAIT] = (later[timer] - left) & table_layout.CLOCK_MASK, 0
        engine_core.step(later, 0)
        found.append(Ending(timer, left / 1e6, later))
    return found


def outputs_of(table: Table, state: State) -> int:
    outputs, at = 0, table[table_layout.DRIVES]
    while table[at]:
        outputs |= table[at] if state[0] & table[at + 1] and not state[0] & table[at + 2] else 0
        at += 3
    return outputs


def running(table: Table) -> int:
    """The bits, as a state has them, of the latches whose timers run."""
    places = [place for place in range(29) if table[table_layout.RUNNING] >> place & 1]
    return sum({table[table[table_layout.LATCHES] + place * table_layout.LATCH_SIZE] for place in places})


def with_cells_swapped(state: State, cells: int) -> Iterator[tuple[tuple[int, ...], State]]:
    """Each order of the cells, and the state that it gives."""
    for order in permutations(range(cells)) if any(state[1:]) else ():
        yield order, (state[0], *(sum((bits >> old & 1) << new for new, old in enumerate(order)) for bits in state[1:]))


def _banks(table: Table) -> range:
    return range(table[table_layout.BANKS], table[table_layout.LATCHES], table_layout.BANK_SIZE)


def _timers(table: Table, cells: int) -> Iterator[tuple[int, int]]:
    """For each running timer: the word that holds the moment from which it counts, and the microseconds left."""
    now, running = table[table_layout.NOW], table[table_layout.RUNNING] & table_layout.BANKS_DIRTY - 1
    for place in range(running.bit_length()):
        if running >> place & 1:
            latch = table[table_layout.LATCHES] + place * table_layout.LATCH_SIZE
            is_set = table[table_layout.STATE] & table[latch + table_layout.LATCH_BIT]
            delay = table[latch + (table_layout.LATCH_RELEASE_DELAY if is_set else table_layout.LATCH_DELAY)]
            counted, timer = table[latch + table_layout.LATCH_COUNTED], latch + table_layout.LATCH_COUNTED_AT
            counts_down = table[latch + table_layout.LATCH_MODE] == table_layout.MODE_COUNTING_DOWN
            yield timer, (counted if counts_down else delay - counted) - (now - table[timer] & table_layout.CLOCK_MASK)
    for number, bank in enumerate(_banks(table)):
        for cell in range(cells):
            if table[bank + table_layout.BANK_PENDING] >> cell & 1:
                is_set = table[table_layout.CELL_LATCHES + number] >> cell & 1
                delay = table[bank + (table_layout.BANK_RELEASE_DELAY if is_set else table_layout.BANK_DELAY)]
                timer = bank + table_layout.BANK_BEGAN_AT + cell
                yield timer, delay - (now - table[timer] & table_layout.CLOCK_MASK)
