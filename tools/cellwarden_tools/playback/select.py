"""Which parts would let a recording through, at both ends of their tolerances.

A protector that has not yet tripped is tripped by a recording only if it is tripped by the hardest
stretch for one of its limits. So one pass finds those stretches for all parts, and each part's
logic then runs through its own.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from cellwarden.settings import Settings, parts, units
from cellwarden.settings.own_family import OwnFamily
from cellwarden_tools.api import power_path
from cellwarden_tools.api.protector import Protector
from cellwarden_tools.datasheets import has_tolerances
from cellwarden_tools.datasheets.corners import at_corner
from cellwarden_tools.datasheets.limits import ROOM_C
from cellwarden_tools.datasheets.limits import cautions as limit_cautions
from cellwarden_tools.errors import UserError
from cellwarden_tools.parts import own_family
from cellwarden_tools.playback.feed import Feed, assumptions, sensing_cautions
from cellwarden_tools.playback.margins import LIMITS, cell_extremes, margins
from cellwarden_tools.playback.replay import replay
from cellwarden_tools.playback.sustained import Question, Sustained
from cellwarden_tools.playback.temperature import RATIO_KEYS, TemperatureWatch
from cellwarden_tools.recordings.recording import Recording

VERDICTS = ("passes", "marginal", "trips")
_PROTECTIONS = {"vdl": "overdischarge", "vdiov1": "discharge current", "vciov": "charge current"}
_ALL_LIMITS = {key: limit for key, limit in LIMITS.items() if key not in RATIO_KEYS} | {"v0inh": ("cell_min", False)}
_CURRENTS = [key for key, (signal, _) in LIMITS.items() if signal == "sense"]


@dataclass
class Choice:
    """`limit` is the one that decides: the first to trip, or else the one with the least room.

    `shunt_max` is the largest shunt that passes at every corner, and `shunt_trips` the smallest that
    trips at every corner, as far as the current decides.
    """

    part: str
    verdict: str
    limit: str
    t: float
    window: float  # the span of cell voltages that it allows, at typical values
    lacks: list[str]
    shunt_max: float | None
    shunt_trips: float | None
    family: str = ""
    maker: str = ""
    senses_across_fets: bool = False  # the two resistances are then those of both FETs


@dataclass
class _Corner:
    """A part with every limit at its tightest, or every limit at its loosest."""

    settings: Settings
    questions: dict[str, Question] = field(default_factory=dict)
    levels: dict[str, float] = field(default_factory=dict)  # where each question's timer starts
    temperature: TemperatureWatch | None = None

    def signal(self, key: str) -> tuple[str, bool]:
        """What this limit watches, and whether it is an upper one."""
        name, upper = _ALL_LIMITS[key]
        return ("drop" if name == "sense" and self.settings.family.SENSE == "vm" else name), upper


def corner(name: str, cells: int, tight: bool, ambient: float = ROOM_C) -> _Corner:
    found = _Corner(at_corner(Settings(name, cells), "earliest" if tight else "latest", ambient))
    s = found.settings.values
    for key in (key for key in _ALL_LIMITS if key in s):
        delay = 0 if key == "v0inh" else s.get("t" + key[1:]) or s["tdet"]
        shared = key in ("vdiov2", "vshort") and found.settings.family.SHARED_TIMER
        found.levels[key] = s["vdiov1"] if shared else s[key]
        found.questions[key] = (round(delay * 1e6), max(s[key] / found.levels[key], 1.0))
    if "th" in found.settings.family.INPUTS:
        found.temperature = TemperatureWatch(found.settings)
    return found


def fitting(cells: int) -> list[str]:
    """The parts that copy a chip, and take this many cells."""
    every = [Settings(name) for name in parts.names()]
    return [each.part for each in every if has_tolerances(each) and each.cell_range[0] <= cells <= each.cell_range[1]]


def select(
    recording: Recording,
    cells: int,
    shunt: float | None,
    progress: Callable[[float], None] = lambda share: None,
    fets: float | None = None,
    ambient: float = ROOM_C,
    families: Collection[Any] | None = None,
) -> list[Choice]:
    """Every part that takes this many cells, best first. `families` are all the built-in ones, unless given."""
    if not 1 <= cells <= 16:
        raise UserError("--cells: give 1 to 16")
    corners = {name: [corner(name, cells, tight, ambient) for tight in (True, False)] for name in fitting(cells)}
    watches = [each.temperature for pair in corners.values() for each in pair if each.temperature]
    # One part with a shunt reads the rows for all. Without --shunt, the usual one gives the shunt's range.
    readers = [pair[0].settings for pair in corners.values() if pair[0].settings.family.SENSE == "vini"]
    feed = Feed(recording, watches[0].settings if watches else readers[0], shunt or power_path.USUAL_SHUNT, fets)
    if families is not None:
        corners = {name: pair for name, pair in corners.items() if pair[0].settings.family in families}
    assert feed.shunt
    across_fets = 1.0 if "vini" in recording.roles else (fets or feed.shunt) / feed.shunt
    asked: dict[tuple[str, bool], set[Question]] = {}
    for pair in corners.values():
        for each in pair:
            for key, question in each.questions.items():
                asked.setdefault(each.signal(key), set()).add(question)
    found = {signal: Sustained(questions) for signal, questions in asked.items()}

    first: dict[str, int] = {}
    for rows in map(feed.convert, recording.chunks()):
        signals = cell_extremes(feed, rows) | {"sense": rows["vini"]}
        if ("drop", True) in found:
            signals["drop"] = rows["vm"] if feed.gives_vm else np.rint(rows["vini"] * across_fets).astype(np.int64)
        for watch in watches if "th" in rows else ():
            watch.add(feed, rows)
        first = first or {
            name: int(values[np.searchsorted(rows["time"], 0, "right") - 1]) for name, values in signals.items()
        }
        for (signal, upper), sustained in found.items():
            sustained.add(rows["time"], signals[signal] if upper else -signals[signal])
        progress(rows["time"][-1] / (recording.duration * 1e6 or 1))

    choices = []
    for name, pair in corners.items():
        settings = Settings(name, cells)
        judged = Feed(recording, settings, shunt, fets).judges_current
        trips = [_first_trip(each, found, first, judged) for each in pair]
        deciding = trips[1] or trips[0] or _least_room(pair[0], found, judged)
        choice = _choice(settings, trips, deciding)
        if "current" in recording.roles and not (choice.senses_across_fets and feed.gives_vm):
            ohms = feed.shunt * (across_fets if choice.senses_across_fets else 1)
            choice.shunt_max, choice.shunt_trips = (_largest_shunt(each, found, ohms) for each in pair)
        choices.append(choice)
    for own in (family for family in families or () if isinstance(family, OwnFamily)):
        for name in own_family.part_names(own):
            fewest, most = Settings(name, family=own).cell_range
            if fewest <= cells <= most:
                choices.append(_by_replay(recording, Settings(name, cells, family=own), shunt, fets, ambient))
    if families and not choices:  # PACK is no chip, so it is judged only where no chip was asked for
        presets = [Settings(name) for name in parts.names()]
        presets = [each for each in presets if each.family in families and not has_tolerances(each)]
        choices = [_by_replay(recording, each.changed(cells), shunt, fets, ambient) for each in presets]
    return sorted(
        choices, key=lambda c: (VERDICTS.index(c.verdict), len(c.lacks), c.window, c.shunt_max or inf, c.part)
    )


def _choice(settings: Settings, trips: list[tuple[str, int] | None], deciding: tuple[str, int]) -> Choice:
    s, family = settings.values, settings.family
    lacks = [protection for key, protection in _PROTECTIONS.items() if key not in s]
    window = round(s.get("vcu", 5) - s.get("vdl", 0), 3)
    verdict, (limit, time) = VERDICTS[sum(map(bool, trips))], deciding
    return Choice(
        settings.part,
        verdict,
        limit,
        time / 1e6,
        window,
        lacks,
        None,
        None,
        family.NAME,
        family.MAKER,
        family.SENSE == "vm",
    )


def _by_replay(
    recording: Recording, settings: Settings, shunt: float | None, fets: float | None, ambient: float
) -> Choice:
    """A user's own rules can depend on anything, so they see every row. A trip is named by its status."""
    feeds = [Feed(recording, at_corner(settings, end, ambient), shunt, fets) for end in ("earliest", "latest")]
    trips: list[tuple[str, int] | None] = []
    for feed in feeds:
        cut = next((entry for entry in replay(feed).timeline if not (entry.co and entry.do)), None)
        trips.append((", ".join(cut.status) or "a rule", round(cut.t * 1e6)) if cut else None)
    nearest = min(margins(feeds[0]), key=lambda each: abs(each.margin / (each.limit or 1)), default=None)
    return _choice(
        settings, trips, trips[1] or trips[0] or ((nearest.item, round(nearest.t * 1e6)) if nearest else ("", 0))
    )


_Found = dict[tuple[str, bool], Sustained]


def _hardest(each: _Corner, found: _Found, key: str) -> tuple[float, int]:
    """The level that the recording held against this limit, in millionths, and when."""
    held, time = found[each.signal(key)].answers[each.questions[key]]
    return (held if _ALL_LIMITS[key][1] else -held), time


def _first_trip(each: _Corner, found: _Found, first: dict[str, int], judged: bool) -> tuple[str, int] | None:
    """Run the part's logic through the recording's first row, then through each hardest stretch."""
    trips = [_first_electrical_trip(each, found, first, judged), each.temperature.trip() if each.temperature else None]
    return min(filter(None, trips), key=lambda trip: trip[1], default=None)


def _first_electrical_trip(each: _Corner, found: _Found, first: dict[str, int], judged: bool) -> tuple[str, int] | None:
    keys = [key for key in each.questions if judged or key not in _CURRENTS]
    stretches: list[tuple[str, float, int, bool]] = [
        (key, first[_ALL_LIMITS[key][0]], 0, True) for key in keys if key not in _CURRENTS
    ]
    stretches += sorted(((key, *_hardest(each, found, key), False) for key in keys), key=lambda row: row[2])
    for key, held, time, at_start in stretches:
        signal, upper = _ALL_LIMITS[key]
        if (held - each.levels[key] * 1e6) * (1 if upper else -1) < -1000:
            continue  # not even near
        name = "vini" if signal == "sense" else "cell1"
        direction = power_path.CHARGE if key == "vciov" else power_path.DISCHARGE
        delay, ratio = each.questions[key]
        protector = Protector.from_inputs(each.settings, "cpython", {name: int(held)} if at_start else {}, direction)
        if not at_start:
            protector.apply({name: round(held)}, direction)
            protector.advance_to(delay)
            protector.apply({name: round(held * ratio)}, direction)
        if any(not (entry.co and entry.do) for entry in protector.timeline):
            return key, time
    return None


def _least_room(each: _Corner, found: _Found, judged: bool) -> tuple[str, int]:
    def room(key: str) -> float:
        """As a share of the way from rest to the limit."""
        signal = _ALL_LIMITS[key][0]
        rest = 0.0 if signal == "sense" else 3.4
        return abs((each.levels[key] - _hardest(each, found, key)[0] / 1e6) / (each.levels[key] - rest))

    key = min((key for key in each.questions if judged or key not in _CURRENTS), key=room)
    if each.temperature and each.temperature.room() < room(key):
        return each.temperature.hardest()[1:]
    return key, _hardest(each, found, key)[1]


def _largest_shunt(each: _Corner, found: _Found, ohms: float) -> float | None:
    shares = [_hardest(each, found, key)[0] / 1e6 / each.levels[key] for key in each.questions if key in _CURRENTS]
    return float(f"{ohms / max(shares):.4g}") if max(shares, default=0) > 0 else None


def cautions(
    recording: Recording,
    choices: list[Choice],
    shunt: float | None,
    fets: float | None = None,
    ambient: float = ROOM_C,
    own: OwnFamily | None = None,
) -> list[str]:
    candidates = [Settings(choice.part, family=own) for choice in choices]
    fullest = {settings.family: settings for settings in sorted(candidates, key=lambda each: len(each.values))}
    found = sorted(caution for settings in fullest.values() for caution in limit_cautions(settings, ambient))
    for settings in fullest.values():
        if "th" in settings.family.INPUTS and {"temp", "th_ratio"} & set(recording.roles):
            assumed = assumptions(recording, settings, shunt, fets)
            found += [f"the {settings.family.NAME}'s charging limits depend on VM. {each}" for each in assumed]
    by_fets = ", ".join(sorted(family.NAME for family in fullest if family.SENSE == "vm"))
    has_current = "current" in recording.roles
    needs_shunt = not shunt and any(family.SENSE == "vini" for family in fullest)
    if "vini" not in recording.roles and (needs_shunt or not has_current):
        which = " for parts with a shunt" * bool(by_fets and fets and has_current)
        found.append(f"current protection is not judged{which}: it needs a current in the file, and --shunt")
    found += sensing_cautions(recording, by_fets, shunt, fets) if by_fets else []
    if own and not has_tolerances(Settings(own_family.part_names(own)[0], family=own)):
        found.append(f"the {own.NAME} has no TOLERANCES, so it is judged at its typical figures")
    if not choices:
        found.append(f"no part fits --family, --maker and the number of cells (the file has {len(recording.cells)})")
    if not recording.pin_trace and recording.interval > 0.001:
        found.append(f"samples are {units.show(recording.interval, 's')} apart: peaks between them are unseen")
    if {"ctl", "ctlc", "ctld", "psi"} & set(recording.roles):
        found.append("control pins play no part in the choice")
    passing = [choice for choice in choices if choice.verdict == "passes"]
    if passing and all(choice.lacks for choice in passing):
        found.append("every part that passes lacks some protection, which may be why it passes")
    return found


def worst_of(judged: dict[Path, list[Choice]]) -> list[tuple[Choice, Path]]:
    """Each part's worst verdict, with the file that decides it and the shunts that suit all files. Best first."""
    (first_path, first), worst = next(iter(judged.items())), []
    for path, choices in judged.items():
        if {choice.part for choice in choices} != {choice.part for choice in first}:
            raise UserError(f"{path} has another number of cells than {first_path}: judge them apart")
    for part in [choice.part for choice in [*judged.values()][-1]]:
        alike = [(choice, path) for path, choices in judged.items() for choice in choices if choice.part == part]
        choice, path = max(alike, key=lambda each: VERDICTS.index(each[0].verdict))
        passing = min((each.shunt_max for each, _ in alike if each.shunt_max is not None), default=None)
        tripping = min((each.shunt_trips for each, _ in alike if each.shunt_trips is not None), default=None)
        worst.append((replace(choice, shunt_max=passing, shunt_trips=tripping), path))
    return sorted(worst, key=lambda each: VERDICTS.index(each[0].verdict))
