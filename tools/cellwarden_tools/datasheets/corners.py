"""A part with every limit at the end where it trips soonest, or latest."""

from copy import copy

from cellwarden import engine
from cellwarden.conditions import micro
from cellwarden.families import thermistor
from cellwarden.settings import Settings, overrides
from cellwarden_tools import datasheets
from cellwarden_tools.datasheets.declared import rules_of
from cellwarden_tools.datasheets.limits import DETECTION_OF, ROOM_C, limits

CORNERS = ("typical", "earliest", "latest")
# A release level goes the way of its detection level, and a release delay the way of its capacitor.
_SOONER_WHEN_LOWER = (
    "vcu vcl vbu vbl vdiov1 vdiov2 vshort rthch rthdh tcu tdl tdiov1 tdiov2 tshort tciov tdet trel tth tctlc tctld tpsi"
)
_SOONER_WHEN_HIGHER = "vdl vdu vciov rthcl rthdl v0inh vchg test_mode_speed_up"
_LONGER_OFF_WHEN_LOWER = "rriov"


def at_corner(settings: Settings, corner: str = "typical", ambient: float = ROOM_C) -> Settings:
    """A copy of `settings`. Its `values` also have the figures that are no settings, such as `tth`."""
    if corner not in CORNERS:
        raise ValueError(f"corner: give {', '.join(CORNERS)}, not {corner!r}")
    if corner == "typical" or not datasheets.has_tolerances(settings):
        return settings
    sheet, own_keys, ends = datasheets.of(settings), datasheets.keys_with_own_tolerances(settings), {}
    for key, (low, _, high) in limits(settings, ambient).items():
        sooner_when_lower = _is_sooner_when_lower(key, settings, key in own_keys)
        if sooner_when_lower is not None and datasheets.is_a_tolerance(key, settings):
            ends[key] = low if sooner_when_lower == (corner == "earliest") else high
    for release, detection in DETECTION_OF.items():
        if release in settings.values and detection in settings.values and (release in ends or detection in ends):
            level, limit = (float((settings.values | ends)[key]) for key in (detection, release))
            stays_equal = (
                sheet.get("equal_levels_stay_equal") and settings.values[release] == settings.values[detection]
            )
            nearer = max if release == "vdu" else min  # no release level lies beyond its detection level
            ends[release] = level if stays_equal else nearer(level, limit)

    moved, family_capacitors = copy(settings), settings.family.CAPACITORS.items()
    capacitors = [*sheet.get("capacitors", {}), *(key for key, (delay, _) in family_capacitors if delay in ends)]
    moved.overrides = {key: value for key, value in settings.overrides.items() if key not in capacitors}
    moved.overrides |= {
        key: _as_override(key, value, settings) for key, value in ends.items() if key in settings.values
    }
    moved.values = {key: value for key, value in settings.values.items() if key not in capacitors} | ends
    if "tth" in ends:
        moved.values["tsample"] = 0.0  # tTH's limits include the wait for a sample
    return moved


def _is_sooner_when_lower(key: str, settings: Settings, is_own_tolerance: bool) -> bool | None:
    """None for a figure that a corner leaves as it is."""
    if key in f"{_SOONER_WHEN_LOWER} {_LONGER_OFF_WHEN_LOWER}".split():
        return True
    if key in _SOONER_WHEN_HIGHER.split():
        return False
    if not is_own_tolerance:
        return None
    if overrides.unit(key) == "s" and key not in settings.family.UNITS:
        return True
    # A level of the user's own is reached sooner when it is nearer to where its input rests.
    rules, level = rules_of(settings), settings.values[key]
    cell = (settings.values.get("vdu", 3.0) + settings.values.get("vcl", 4.0)) / 2
    stack = cell * settings.cells
    resting = {engine.CELL: cell, engine.VDD: stack, engine.PACK: stack, engine.TH: 0.5}
    comparators = rules.comparators + rules.bank_levels
    sources = [source for source, compared, _ in comparators if source and compared - micro(level) in (0, 1)]
    return level > resting.get(sources[0], 0.0) if sources else None


def _as_override(key: str, value: float, settings: Settings) -> float | str:
    """A setting of the user's own that is given in degrees or amperes would take a bare number in that unit."""
    unit = settings.family.UNITS.get(key)
    if unit == "C":
        return f"{thermistor.celsius(value, settings.values):.3f}C"
    return f"{value:.6f}V" if unit == "A" else value


def left_typical_on_a_board(settings: Settings) -> list[str]:
    """A caution, if this corner moves figures that a board has no setting for."""
    known = (*settings.family.KEYS.split(), "tsleep", "unwatched_cells", "tsample")
    keys = [key for key in settings.values if key not in known and datasheets.has_tolerances(settings)]
    return [f"the firmware has no setting for {', '.join(keys)}, so on a board they stay typical"] * bool(keys)


def cautions(settings: Settings, corner: str, ambient: float, on_a_board: bool) -> list[str]:
    """What a run at this corner leaves typical. `settings` are those at the corner."""
    if corner != "typical" and not datasheets.has_tolerances(settings):
        return [f"the {settings.part} has no tolerances, so --corner moves nothing"]
    if corner == "typical" and ambient != ROOM_C:
        return ["--ambient widens the limits, and moves no typical figure: add --corner earliest or latest"]
    return left_typical_on_a_board(settings) if on_a_board else []
