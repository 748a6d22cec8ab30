"""Collect a family's declarations: its comparators, latches and outputs."""

from collections import namedtuple

from cellwarden import engine
from cellwarden.conditions import ALWAYS, NEVER, Condition, Signal

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    Values = dict[str, Any]  # a part's settings, by their keys

# A status is the bit at its place here, in every family. A reset keeps these bits: never reorder them.
STATUSES = (
    "overcharge",
    "overdischarge",
    "power_down",
    "discharge_overcurrent_1",
    "discharge_overcurrent_2",
    "short_circuit",
    "charge_overcurrent",
    "zero_volt_inhibit",
    "charge_hot",
    "charge_cold",
    "discharge_hot",
    "discharge_cold",
    "charge_inhibit",
    "discharge_inhibit",
    "power_save",
    "sensor_fault",
)
BOARD_STATUSES = ("board_charge_overload", "board_discharge_overload")  # the engine's BOARD_TRIPS
# In a condition, their bits stand for "anything that turns this FET off", which is known only once all is declared.
ANY_CO_OFF = engine.CO_OFF << engine.BOARD_TRIPS_SHIFT
ANY_DO_OFF = engine.DO_OFF << engine.BOARD_TRIPS_SHIFT
# A rule's role tells a board how late it sees the rule's input, so that it can allow for that in the delay.
WATCHES_CELLS = "watches cells"  # it compares the cells' voltages, which take turns at the ADC
TIMES_CURRENT = "times a current"  # it runs while a current is past a level and its FET is on
OTHER = "other"  # its delay is kept as it is
ROLES = (WATCHES_CELLS, TIMES_CURRENT, OTHER)
_MOST_LATCHES, _MOST_NAMES, _MOST_COMPARATORS = 29, 28, 32
_BEYOND_ANY_CELL = 10.0
_TOO_LARGE = "the family is too large for the engine, which has room for %d %s"

# What `Rules.latch` and `Rules.cell_latch` have declared. Named tuples take less of a board's heap than instances.
# A rule's `stated` delay is the part's own, before a board has allowed for its sampling.
Rule = namedtuple("Rule", ("name", "trip", "delay", "release", "release_delay", "at_start", "counts_down", "stated"))
Bank = namedtuple("Bank", ("trip_level", "release_level", "any_flag", "delay", "release_delay"))


def status_names(state: int, own: "tuple[str, ...]" = ()) -> "list[str]":
    """`own` are the family's STATUSES, whose bits follow the standard ones."""
    found = [name for place, name in enumerate(STATUSES + own) if state >> place & 1]
    return found + [name for place, name in enumerate(BOARD_STATUSES) if state >> engine.BOARD_TRIPS_SHIFT + place & 1]


def spare_names(outputs: int, names: "tuple[str, ...]") -> "list[str]":
    """Those of the family's SPARE_OUTPUTS that are asserted."""
    return [name for place, name in enumerate(names) if outputs & spare_bit(place)]


def spare_bit(place: int) -> int:
    return (engine.SPARES & -engine.SPARES) << place


def cell_numbers(bits: int) -> "list[int]":
    return [place + 1 for place in range(16) if bits >> place & 1]


class Rules:
    """What a family's `declare` function writes into. `table.build` turns it into the engine's table.

    The keyword arguments are for a board; their defaults are the chip's exact logic. These methods are the deepest
    calls of `configure()`, so they use loops: on a board, a comprehension takes as much stack as another call.
    """

    def __init__(self, cells: int, guard_band: float = 0.0, vm_settling: float = 0.002) -> None:
        self.cells = cells
        self.guard_band = guard_band  # how far past 0 V VM must be to count as past it
        self.vm_settling = vm_settling  # how long after a cut VM is not believed
        self.period = 0.0  # the longest time between two readings of a cell
        self.vdd_share = 0.0  # the ratio in `vm_over_share`
        self.short_timer = ""  # the latch that times a short, which a board watches between ticks
        self.short_levels = (0.0, 0.0)  # where that timer starts, and where the short trips
        self.short_watched = ALWAYS  # false while something masks the short
        self.watching = ALWAYS  # a latch that is declared from now on changes only while this holds
        self.blind = NEVER  # the cells' readings are in doubt
        self.external_short = NEVER  # the board itself has cut a short

        self.names = list(STATUSES)  # by their bits
        self.own_statuses: tuple[str, ...] = ()
        self.spare_outputs: tuple[str, ...] = ()
        self.referee: Any = None  # is shown each latch and drive of a user's own rules first
        self._named = 0  # the bits that some rule has used
        self.comparators: list[tuple[int, int, bool]] = []  # input, level, true when below
        self.bank_levels: list[tuple[int, int, bool]] = []  # those of `each_cell`, which need no flag
        self.latches: list[Rule] = []
        self.banks: list[Bank] = []
        self.set_at_power_on = 0  # the bits of the helpers that a power-on sets, and no other start does
        self.starts_bypassed = 0  # the one of those that also bypasses each cell above its release level
        self.drives: dict[tuple[int, int], int] = {}  # (output, unless) -> when

        compare = self._compare
        self.any_cell = Signal(compare, engine.CELL, False)
        self.all_cells = Signal(compare, engine.CELL, True)
        self.each_cell = Signal(self._compare_for_a_bank, engine.CELL, False)  # only for `balance`
        self.vini = self.signal(engine.VINI)
        self.mean = self.signal(engine.MEAN)
        self.vm = self.signal(engine.VM)
        self.current_input = self.vini  # VM, in a user's family that has no VINI
        self.vdd = self.signal(engine.VDD)
        self.pack = self.signal(engine.PACK)
        self.co_on = Condition([(0, 0, 0, ANY_CO_OFF)])
        self.do_on = Condition([(0, 0, 0, ANY_DO_OFF)])

    def signal(self, source: int) -> Signal:
        return Signal(self._compare, source, False)

    def high(self, pin: int) -> Condition:
        return self.signal(pin) >= 0.5

    def vm_at_most_share(self, share: float) -> Condition:
        """VM <= share * VDD. A family has one such share."""
        self.vdd_share = share
        return self.signal(engine.SHARE) <= 0

    def bit(self, name: str) -> int:
        if name not in self.names:
            # Once the helpers' own bits are used up, they take those of statuses that this family lacks.
            unused = 13
            while unused > 1 and self._named >> unused & 1:
                unused -= 1
            if name in STATUSES or (len(self.names) >= _MOST_NAMES and unused == 1):
                raise ValueError(_TOO_LARGE % (_MOST_NAMES, "statuses and helpers"))
            if len(self.names) < _MOST_NAMES:
                self.names.append(name)
            else:
                self.names[unused] = name
        bit = 1 << self.names.index(name)
        self._named |= bit
        return bit

    def spare(self, name: str) -> int:
        """One of the family's SPARE_OUTPUTS, to give as `outputs`."""
        if name not in self.spare_outputs:
            raise ValueError("%s: list this output in SPARE_OUTPUTS first" % name)
        return spare_bit(self.spare_outputs.index(name))

    def active(self, *names: str) -> Condition:
        """Any of these latches is set."""
        terms = []
        for name in names:
            terms.append((0, 0, self.bit(name), 0))
        return Condition(terms)

    def latch(
        self,
        name: str,
        trip: Condition,
        delay: float = 0.0,
        release: Condition = ALWAYS,
        release_delay: float = 0.0,
        outputs: int = 0,
        at_start: bool = False,
        role: "str | None" = None,
        counts_down: bool = False,
    ) -> Condition:
        """Declare a status, or a helper if `name` is none, and return the condition that it is set.

        It sets once `trip` has held for `delay`. It clears once `release` has held, and `trip` has
        not, for `release_delay`. With `at_start`, a start skips the delay. When two latches could
        change together, the one declared first does. `role` is one of ROLES. With `counts_down`, a break in `trip`
        does not restart the delay: the time counted so far runs back down, as fast as it ran up.
        """
        if self.referee:
            self.referee.latch(name, trip, delay, release, release_delay, outputs)
            role = self.referee.role(name, trip, role)
        if len(self.latches) == _MOST_LATCHES:
            raise ValueError(_TOO_LARGE % (_MOST_LATCHES, "rules"))
        if counts_down:
            trip = self._or_its_mean(trip)
        stated = delay
        trip, delay, release, release_delay = self._adapt(name, role, trip, delay, release, release_delay, outputs)
        trip, release = trip & self.watching, release & self.watching
        self.latches.append(Rule(name, trip, delay, release, release_delay, bool(at_start), bool(counts_down), stated))
        if outputs & engine.CO_OFF:
            self.drive(engine.CO_OFF, (name,))
        if outputs & ~engine.CO_OFF:
            self.drive(outputs & ~engine.CO_OFF, (name,))
        return self.active(name)

    def cell_latch(self, trip: Condition, release: Condition, delay: float, release_delay: float) -> Condition:
        """Declare the next of the engine's CELL_LATCHES from two `any_cell` comparisons.

        Returns the condition that some cell's latch is set.
        """
        self._add_comparator((0, len(self.banks), False))
        flag = 1 << len(self.comparators) - 1
        self.banks.append(Bank(trip.terms[0][0], release.terms[0][0], flag, delay, release_delay))
        return Condition([(flag, 0, 0, 0)])

    def balance(self, start: Condition, stop: Condition, delay: float, high: float = _BEYOND_ANY_CELL) -> None:
        """Bypass each cell by these two comparisons of `any_cell` or `each_cell`, in a family without `cell_latch`.

        The output BLEED_HIGH also bypasses each cell above `high`.
        """
        if self.banks:
            raise ValueError("balance: the cells' own latches are declared already")
        cell = self.each_cell
        for trip, release in ((cell > high, cell <= high), (cell > _BEYOND_ANY_CELL, stop), (start, stop)):
            self.banks.append(Bank(trip.terms[0][0], release.terms[0][0], 0, delay, delay))

    def drive(self, outputs: int, when: "tuple[str, ...]", unless: "tuple[str, ...]" = ()) -> None:
        """Assert `outputs` while any latch of `when` is set and none of `unless` is."""
        if self.referee:
            self.referee.drive(outputs, when, unless)
        when_bits = unless_bits = 0
        for name in unless:
            unless_bits |= self.bit(name)
        for name in when:
            when_bits |= self.bit(name)
        self.drive_by_bits(outputs, when_bits, unless_bits)

    def drive_by_bits(self, outputs: int, when: int, unless: int = 0) -> None:
        self.drives[outputs, unless] = self.drives.get((outputs, unless), 0) | when

    def driving(self, output: int) -> int:
        """The bits of the latches that assert this output."""
        latches = 0
        for (outputs, _), when in self.drives.items():
            latches |= when if outputs & output else 0
        return latches

    def _adapt(
        self,
        name: str,
        role: "str | None",
        trip: Condition,
        delay: float,
        release: Condition,
        release_delay: float,
        outputs: int,
    ) -> "tuple[Condition, float, Condition, float]":
        """A board changes a rule here, to allow for how it samples. The chip's exact logic keeps it as it is."""
        return trip, delay, release, release_delay

    def _or_its_mean(self, trip: Condition) -> Condition:
        """A board adds to a rule that counts down here, for the pulses that are too quick for it."""
        return trip

    def _compare_for_a_bank(self, source: int, level: int, above: bool, every: bool) -> Condition:
        """In place of a flag, the condition has a negative number: -1 for the first of `bank_levels`."""
        comparator = (source, level, not above)
        if comparator not in self.bank_levels:
            self.bank_levels.append(comparator)
        return Condition([(-1 - self.bank_levels.index(comparator), 0, 0, 0)])

    def _add_comparator(self, comparator: "tuple[int, int, bool]") -> None:
        if len(self.comparators) == _MOST_COMPARATORS:
            raise ValueError(_TOO_LARGE % (_MOST_COMPARATORS, "levels"))
        self.comparators.append(comparator)

    def _compare(self, source: int, level: int, above: bool, every: bool) -> Condition:
        # "All cells above" is "no cell below". A lone input needs only its "above" comparator.
        below = source == engine.CELL and above == every
        comparator = (source, level, below)
        if comparator not in self.comparators:
            self._add_comparator(comparator)
        flag = 1 << self.comparators.index(comparator)
        return Condition([(0, flag, 0, 0) if above == below else (flag, 0, 0, 0)])
