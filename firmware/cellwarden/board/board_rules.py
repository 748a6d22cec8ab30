"""A part's rules on a board: allow for its sampling, add its own rules, and refuse what it cannot do."""

from cellwarden import engine
from cellwarden.board import LOWEST_SUPPLY, layout, limits
from cellwarden.conditions import ALWAYS, NEVER, Condition
from cellwarden.rules import ANY_CO_OFF, ANY_DO_OFF, TIMES_CURRENT, WATCHES_CELLS, Rules

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Container

    from cellwarden.board import Board
    from cellwarden.settings import Settings

GUARD_BAND = 0.015
SLEEP_AFTER = 60.0  # in overdischarge, unless `tsleep` says otherwise
STEADY = 1.0  # how long readings must be good before a sensor fault clears
# A short is cut this much before its typical delay, counted from the first sample that shows it. That
# sample is up to 57 us late, and the rest of the window is left to a cold cache and the gate.
SHORT_LEAD_US = 80
_TICK = layout.TICK_US / 1e6
_CELL_DELAYS = ("tcu", "tdl", "tdet", "trel")
_FROM_VINI = (engine.VINI, engine.MEAN)
_SOURCES = (("th", (engine.TH,)), ("vini", _FROM_VINI), ("vm", (engine.VM, engine.PACK, engine.SHARE)))
_PULLED_UP = 0.35  # volts on VM
_COLLAPSING_AMPERES = 3.0  # with less than this, a cell below LOWEST_SUPPLY is merely empty
_REACTION_US = 60  # from a sample to the gate pin
_FIFO_SPAN = 200e-6  # an RP2040 reports a current only once all of a tick's samples have shown it


def scanned(board: "Board", settings: "Settings") -> "list[str]":
    """The channels that take turns, in order. The thermistor comes on top of these."""
    if board.made_up:
        return []
    inputs = settings.family.INPUTS
    names = ["cell%d" % (cell + 1) for cell in range(settings.cells)]
    names += ["vm_coarse"] if "vm" in inputs and "vm_coarse" in board.channels else []
    names += ["ctl"] if "ctl" in inputs else []
    names += ["rail"] if "rail" in board.channels else []
    if settings.cells < board.cells and not settings.values.get("unwatched_cells"):
        names.append("check_unused")  # the input above the last watched cell
    return names + (["check_low", "check_high"] if board.mux else [])


def samples_between_ticks(board: "Board") -> bool:
    return board.port == "rp2" and not board.made_up


def scan_period(board: "Board", settings: "Settings") -> float:
    """The longest time between two readings of a scanned channel, in seconds."""
    return (len(scanned(board, settings)) + ("th" in settings.family.INPUTS)) * layout.TICK_US / 1e6


def retime(delay_us: int, times_a_short: bool) -> int:
    """The delay to count so that the delay at the pins is centred on `delay_us`.

    An input is seen half a tick late on average. The result lies between two ticks, so that jitter
    cannot add one. A short is timed apart from the ticks.
    """
    if times_a_short:
        return max(delay_us - SHORT_LEAD_US, 1)
    ticks = (delay_us - _REACTION_US) // layout.TICK_US
    return max(ticks * layout.TICK_US - layout.TICK_US // 2, 0)


def sleeps(board: "Board", settings: "Settings") -> bool:
    """Whether the board lets go of its own supply in overdischarge."""
    return "power_hold" in board.outputs and "vdl" in settings.values


class BoardRules(Rules):
    """Takes a family's declarations, and allows in each delay for how late the board sees its input."""

    def __init__(self, board: "Board", settings: "Settings") -> None:
        self.uncalibrated: list[str] = []  # the channels that decide a trip, and have no calibration
        period = scan_period(board, settings)
        self._multiplexed = bool(board.mux)
        self._samples_between_ticks = samples_between_ticks(board)
        self._waking_below = settings.values.get("vdu", 0.0) if sleeps(board, settings) else 0.0
        if board.made_up:
            super().__init__(settings.cells)
        else:
            # On top of the 2 ms: the pull resistors switch a tick after the cut, `retime` takes up to
            # two ticks off, and VM's coarse range is one scan old.
            coarse = period if "vm_coarse" in board.channels else 0
            super().__init__(settings.cells, GUARD_BAND, 0.002 + 3 * _TICK + coarse)
        self.period = period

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
        if name == "overdischarge" and self._waking_below:
            # A power-on may be a wake from overdischarge, so a cell below VDU needs a charger.
            # VM is being pulled up, so a low one is that charger.
            trip = trip | (self.active("powered_on") & (self.any_cell < self._waking_below) & (self.vm >= _PULLED_UP))
        if role == WATCHES_CELLS and self._multiplexed:
            # A multiplexer that sticks shows one cell as another until a check channel comes round.
            release, release_delay = release & ~self.blind, max(release_delay, 2 * self.period + 2 * _TICK)
        if outputs & engine.FUSE:
            delay += self.period + 2 * _TICK  # not centred: the last reading may be a scan old
        elif role == WATCHES_CELLS:
            delay -= self.period  # a cell's jump is believed one scan late
        elif role == TIMES_CURRENT and self._samples_between_ticks and name != self.short_timer:
            delay -= _FIFO_SPAN
        return trip, delay, release, release_delay

    def _or_its_mean(self, trip: Condition) -> Condition:
        """Each alternative that needs VINI past a level also holds while the mean is past that level."""
        for place, (source, level, _) in enumerate(self.comparators[:]):
            flag, side = 1 << place, 0 if level > 0 else 1
            for term in trip.terms if source == engine.VINI else ():
                if term[side] & flag:
                    others = Condition([(term[0] & ~flag, term[1] & ~flag, term[2], term[3])])
                    trip = trip | (others & self._compare(engine.MEAN, level, level > 0, False))
        return trip

    def cell_latch(self, trip: Condition, release: Condition, delay: float, release_delay: float) -> Condition:
        return super().cell_latch(trip, release, delay - self.period, release_delay - self.period)


def rules_for(board: "Board", settings: "Settings", calibrated: "Container[str]" = ()) -> BoardRules:
    """The part's rules on this board, with these channels calibrated. Raises ValueError, naming all that it lacks."""
    r = BoardRules(board, settings)
    bad = r.high(engine.BAD_SENSOR)
    if "rail_good" in board.inputs:
        bad = ~r.high(engine.RAIL_GOOD) | bad  # first, since it is then the cause of any bad reading
    r.blind = bad | r.active("sensor_fault")
    if "short_latch" in board.inputs or samples_between_ticks(board):
        r.external_short = r.high(engine.SHORT_LATCH)
    if "power_hold" in board.outputs and board.shunt:
        # The board would be dead before an overcurrent's delay had run, and start again into the same load.
        under_load = r.vini >= _COLLAPSING_AMPERES * board.shunt
        r.external_short = r.external_short | (under_load & (r.any_cell < LOWEST_SUPPLY))
    boards_own = len(r.comparators)
    settings.family.declare(r, settings.values)
    if not r.driving(engine.CO_OFF | engine.DO_OFF):
        raise ValueError("no rule of the %s turns a FET off, so it would protect nothing" % settings.part)
    r.uncalibrated = [name for name in _deciding_channels(board, r, boards_own) if name not in calibrated]
    try:
        _add_guards(r, board, settings, bad)
    except ValueError as error:
        missing = ["with the board's own guards, %s" % error]
    else:
        missing = [] if board.made_up else _missing_pins(board, settings, r) or _out_of_reach(board, settings, r)
    if missing:
        raise ValueError("%s cannot stand in for the %s: %s" % (board.name, settings.part, "; ".join(missing)))
    return r


def _deciding_channels(board: "Board", r: Rules, boards_own: int) -> "list[str]":
    """The cells, and each input that the part compares. The board's own levels allow for any error but an ESP32's."""
    if board.made_up:
        return []
    compared = [comparator[0] for comparator in r.comparators[boards_own:]]
    if board.rated_volts and board.port == "esp32":
        compared += [engine.VINI, engine.VM]
    names = ["cell%d" % (cell + 1) for cell in range(r.cells)]
    for name, sources in _SOURCES:
        if any(source in compared for source in sources):
            names.append(name)
    return names


def _add_guards(r: BoardRules, board: "Board", settings: "Settings", bad: Condition) -> None:
    r.watching = ALWAYS  # nothing suspends the board's own rules
    if samples_between_ticks(board) and (~r.short_watched).terms:
        r.latch("short_masked", ~r.short_watched, outputs=engine.SHORT_MASKED)

    s = settings.values
    discharge, charge = "vdiov1" in s or "vdiov2" in s or "vshort" in s, "vciov" in s
    if settings.family.SENSE == "vini" and discharge != charge and not board.made_up:
        bottom, top = limits.vini_rails(board)  # a monitor for one direction would miss the other rail
        bad = bad | (r.vini <= bottom if discharge else r.vini >= top)
    everything_off = engine.CO_OFF | engine.DO_OFF | engine.NO_BALANCE | engine.NO_SPARES
    if "th" in settings.family.INPUTS:
        failed = r.high(engine.BAD_THERMISTOR)
        bad = bad | r.latch("thermistor_failed", failed, settings.family.TTH, at_start=True)
    # Two scans let a step that moves every cell reach all the readings.
    r.latch(
        "sensor_fault",
        bad,
        2 * scan_period(board, settings) + 2 * _TICK,
        ~bad,
        STEADY,
        everything_off | engine.FAULT,
        True,
    )
    awaits_calibration = board.port == "esp32" and r.uncalibrated  # its levels could be 200 mV off
    r.latch("held", ALWAYS if awaits_calibration else r.high(engine.HOLD), outputs=everything_off)
    if board.rated_volts:
        r.drive_by_bits(engine.CO_OFF, ANY_CO_OFF)
        r.drive_by_bits(engine.DO_OFF, ANY_DO_OFF)
        if "pull_vss" in board.outputs:  # so that VM falls once the load is gone
            r.drive_by_bits(engine.PULL_VSS, ANY_DO_OFF, r.driving(engine.PULL_VDD))
    if sleeps(board, settings):
        flat = r.active("overdischarge") & ~(r.vm < -GUARD_BAND)  # and no charger
        r.latch("asleep", flat, s.get("tsleep", SLEEP_AFTER))
        r.drive(engine.POWER_OFF, ("asleep", "power_down"))
        r.latch("powered_on", NEVER)  # the first step clears it
        r.set_at_power_on |= r.bit("powered_on")


def _missing_pins(board: "Board", settings: "Settings", r: Rules) -> "list[str]":
    missing = []
    if board.cells < settings.cells:
        missing.append("it has %d of the %d cell channels" % (board.cells, settings.cells))
    for name in sorted(settings.family.INPUTS):
        if name not in board.channels and name not in board.inputs:
            missing.append("it has no %s input" % name)
    if "tsleep" in settings.values and "power_hold" not in board.outputs:
        missing.append("it has no power_hold output, which tsleep needs")
    used = 0
    for outputs, _ in r.drives:
        used |= outputs
    for name, output in (("pull_vdd", engine.PULL_VDD), ("pull_vss", engine.PULL_VSS), ("fuse", engine.FUSE)):
        if used & output and name not in board.outputs:
            missing.append("it has no %s output" % name)
    for name in settings.family.SPARE_OUTPUTS:
        if name not in board.description.get("spare_outputs", ()):
            missing.append('it has no spare output %s (add "spare_outputs" to a copy of its board file)' % name)
    if r.banks and len(board.balance) < settings.cells and "shift_data" not in board.outputs:
        missing.append("it has %d of the %d balance outputs" % (len(board.balance), settings.cells))
    return missing


def _out_of_reach(board: "Board", settings: "Settings", r: BoardRules) -> "list[str]":
    s = settings.values
    spans = [limits.span(board, "cell%d" % (cell + 1)) for cell in range(settings.cells)]
    cell = (max(span[0] for span in spans), min(span[1] for span in spans))
    sense = limits.span(board, settings.family.SENSE or "vini")
    vm = (limits.span(board, "vm")[0], limits.span(board, "vm_coarse" if "vm_coarse" in board.channels else "vm")[1])
    missing = []
    levels: list[tuple[str, float, tuple[float, float]]]
    levels = [(key, s[key], cell) for key in ("vcu", "vdl") if key in s]
    levels += [(key, s[key], sense) for key in ("vdiov1", "vdiov2", "vshort", "vciov") if key in s]
    levels += [(key, s[key], limits.span(board, "th")) for key in ("rthch", "rthcl", "rthdh", "rthdl") if key in s]
    for source, level, _ in r.comparators:
        if source == engine.VM:
            levels.append(("a VM level", level / 1e6, vm))
        elif source == engine.SHARE:
            levels.append(("VM at release", r.vdd_share * settings.cells * s.get("vcu", 4.2), vm))
        elif source == engine.PACK:
            levels.append(("VM in overdischarge", settings.cells * s.get("vdu", 3.0), vm))
        elif settings.is_own and (source == engine.CELL or source in _FROM_VINI):
            span = cell if source == engine.CELL else limits.span(board, "vini")
            levels.append(("a level of its rules", level / 1e6, span))
    for name, value, (low, high) in levels:
        problem = "%s (%g) is outside its range, %.3f to %.3f" % (name, value, low, high)
        if not low < value < high and problem not in missing:
            missing.append(problem)
    for key in s:
        between_ticks = key == "tshort" and r.short_timer
        shortest = 2 * r.period if key in _CELL_DELAYS else 200e-6 if between_ticks else 2 * _TICK
        if key[0] == "t" and isinstance(s[key], float) and 0 < s[key] < shortest * 0.999:
            # The shortest that whole ticks can count is not yet kept to within 30 %, so more is offered.
            offered = shortest if between_ticks else 2 * shortest
            missing.append(
                "%s is shorter than the %g ms that it can time (set %s=%gus to accept that)"
                % (key, shortest * 1000, key, offered * 1e6)
            )
    return missing
