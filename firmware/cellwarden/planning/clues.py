"""Find in a family's rules what may be the cause of each status: an input, its level, and a delay."""

from cellwarden import engine, table_layout
from cellwarden.rules import STATUSES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellwarden.rules import Rule, Rules

_OF_CELLS = ("overcharge", "overdischarge")


def find(rules: "Rules") -> "list[list[int]]":
    """The records that `table_layout.py` draws."""
    found: list[list[int]] = []
    for place, rule in enumerate(rules.latches):
        by_comparator: dict[int, list[int]] = {}
        for flag, tested, wanted, delay in _comparisons(rules, rule, True) if _is_status(rules, rule) else ():
            if flag in by_comparator:  # two ways that differ only in what else they test
                by_comparator[flag][table_layout.CLUE_FLAGS_TESTED] = 1 << flag
                by_comparator[flag][table_layout.CLUE_FLAGS_WANTED] &= 1 << flag
                continue
            source, level, is_below = rules.comparators[flag]
            source = table_layout.LOWEST_CELL if is_below else source
            clue = [rules.bit(rule.name), 1 << place, tested, wanted, source, engine.ZERO + level, round(delay * 1e6)]
            by_comparator[flag] = clue
            found.append(clue)
    for gate in (engine.CO_OFF, engine.DO_OFF):
        if rules.driving(gate) & engine.BOARD_TRIPS:
            found.append([gate << engine.BOARD_TRIPS_SHIFT, 0, 0, 0, engine.VINI, engine.ZERO, 0])
    return found


def _is_status(rules: "Rules", rule: "Rule") -> bool:
    return rule.name in STATUSES or rule.name in rules.own_statuses


def _comparisons(rules: "Rules", rule: "Rule", may_follow: bool) -> "list[tuple[int, int, int, float]]":
    """For each way in which it trips: the comparator that tells most, all that are tested and wanted, and the delay."""
    found = []
    for true, false, active, _ in rule.trip.terms:
        helpers = [other for other in rules.latches if rules.bit(other.name) & active] if active else []
        if not true | false:
            for helper in helpers if may_follow else ():
                found += [each[:3] + (each[3] + rule.stated,) for each in _comparisons(rules, helper, False)]
            continue
        flag, delay = _most_telling(rules, true | false, rule.name in _OF_CELLS), rule.stated
        source, bank_number, _ = rules.comparators[flag]
        if not source:
            bank = rules.banks[bank_number]
            true, false, delay = bank.trip_level, 0, delay + bank.delay + rules.period
            flag = _most_telling(rules, true, True)
        for helper in helpers if not delay else ():  # a timer that several statuses share
            tested = helper.trip.terms[0][0] | helper.trip.terms[0][1] if helper.trip.terms else 0
            if (
                tested
                and not _is_status(rules, helper)
                and rules.comparators[_most_telling(rules, tested, False)][0] == source
            ):
                delay = helper.stated
        found.append((flag, true | false, true, delay))
    return found


def _most_telling(rules: "Rules", flags: int, is_of_cells: bool) -> int:
    """The place of one of these comparators. A rule's own is declared after those that only mask it."""
    found = -1
    for place, (source, _, _) in enumerate(rules.comparators):
        if flags >> place & 1 and (found < 0 or source == engine.CELL or not is_of_cells):
            found = place
    return found
