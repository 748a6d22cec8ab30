"""Say in figures what a release is waiting for. It reads the engine's own table, so it knows no family."""

from cellwarden import engine, table_layout
from cellwarden.repl import explain

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    from cellwarden.board.legend import Legend
    from cellwarden.repl.results import Steps

_MOST_WAYS = 2


def figures(name: str, legend: "Legend", table: "array[int]", now: "array[int]") -> "Steps[str]":
    """`now` is a copy of the table's header and inputs. Gives "" if no level is in the way."""
    ways = []
    for flags in _flags_in_the_way(table, now, legend.latches.index(name)):
        needs: dict[tuple[int, bool], tuple[int, int]] = {}  # for an input and a direction: the level, and the value
        place = 0
        while flags >> place:
            if flags >> place & 1:
                _add_need(needs, legend, now, place)
            place += 1
        yield None
        words = []
        for (source, must_rise), (level, value) in needs.items():
            words.append(_in_words(source, must_rise, level, value, legend))
            yield None
        if words and "; ".join(words) not in ways:
            ways.append("; ".join(words))
    return ". Or: ".join(ways[:_MOST_WAYS])


def _flags_in_the_way(table: "array[int]", now: "array[int]", place: int) -> "list[int]":
    """For each way to release this latch, the flags that must change. None if one way is open already."""
    latch = table[table_layout.LATCHES] + place * table_layout.LATCH_SIZE
    first, releasing, end = table[latch + table_layout.LATCH_TRIP_TERMS : latch + table_layout.LATCH_TERMS_END + 1]
    near: list[int] = []
    far: list[int] = []  # these ways wait for other latches too
    still_tripping = 0
    for term in range(first, end, table_layout.TERM_SIZE):
        tested = table[term + table_layout.TERM_FLAGS_TESTED]
        unmet = now[table_layout.FLAGS] & tested ^ table[term + table_layout.TERM_FLAGS_WANTED]
        state = now[table_layout.STATE] & table[term + table_layout.TERM_STATE_TESTED]
        is_near = state == table[term + table_layout.TERM_STATE_WANTED]
        if term >= releasing:
            (near if is_near else far).append((unmet | still_tripping) & 0xFFFFFFFF)
        elif is_near and not unmet and not tested & (tested - 1):  # with two flags, either could end the trip
            still_tripping |= tested
    ways = near or far
    return [] if 0 in ways else sorted(ways, key=lambda flags: bin(flags).count("1"))


def _add_need(needs: "dict[tuple[int, bool], tuple[int, int]]", legend: "Legend", now: "array[int]", flag: int) -> None:
    source, level, is_below = legend.comparators[3 * flag : 3 * flag + 3]
    if source == engine.CELL or source < engine.VINI:
        among = now[table_layout.ALL_CELLS if source == engine.CELL else source]
        cells = [engine.CELL + cell for cell in range(legend.cells) if among >> cell & 1] or [engine.CELL]
        source = (min if is_below else max)(cells, key=lambda cell: now[cell])
    elif source == engine.SHARE:  # these two are said of VM, which a meter can show
        source, level = engine.VM, level + now[engine.VM] - now[engine.SHARE]
    elif source == engine.PACK:
        source, level = engine.VM, now[engine.VDD] - level + engine.ZERO
    elif engine.TH < source < engine.MEAN:  # a pin, or a fault: its words say all
        return
    must_rise = now[source] < level
    known = needs.get((source, must_rise), (level, 0))[0]
    needs[source, must_rise] = max(level, known) if must_rise else min(level, known), now[source]


def _in_words(source: int, must_rise: bool, level: int, value: int, legend: "Legend") -> str:
    name, figures = explain.NAMES.get(source, "the temperature"), []
    if source >= engine.CELL:
        name = "cell %d" % (source - engine.CELL + 1)
    for word in (value, level):
        is_a_charge = explain.is_in_amperes(source, legend) and word < engine.ZERO
        figures.append(explain.quantity(source, word, legend) + (" of charge" if is_a_charge else ""))
    if explain.is_in_amperes(source, legend):
        name, must_rise = "the current" if source == engine.VINI else "the mean", must_rise != (level < engine.ZERO)
    return "%s is %s, and must %s %s" % (name, figures[0], "rise above" if must_rise else "fall below", figures[1])
