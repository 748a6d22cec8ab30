"""Read and check a user's overrides. A board without any never loads this."""

from cellwarden.conditions import micro
from cellwarden.settings import units

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from cellwarden.rules import Values

# Keys, their unit, and the range outside which a value makes no sense.
_KINDS = (
    ("vcu vcl vdl vdu vbu vbl", "V", 1.0, 4.9),
    ("v0inh", "V", 0.0, 4.0),
    ("vdiov1 vdiov2 vshort vdiov_cold vflow", "V", 0.001, 3.0),
    ("vciov", "V", -3.0, -0.001),
    ("vriov", "V", 0.01, 40.0),
    ("tcu tdl tdiov1 tdiov2 tciov tdet trel tsleep", "s", 10e-6, 300.0),
    ("tshort", "s", 0.5e-6, 1.0),
    ("c_cct c_cdt c_cit c_cit2 c_cict", "F", 100e-12, 22e-6),
    ("c_ict", "F", 0.0, 1e-6),
    ("rthch rthcl rthdh rthdl", "", 0.02, 0.98),
    ("rriov", "", 0.05, 0.95),
    ("rcit", "Ohm", 100e3, 100e6),
    ("ntc_r25 rth", "Ohm", 100.0, 1e6),
    ("ntc_b", "K", 1000.0, 10000.0),
    ("charge_max_c charge_min_c discharge_max_c discharge_min_c cold_c", "C", -60.0, 120.0),
    ("hysteresis_c", "C", 0.0, 30.0),
)
_CURRENT_LEVELS = ("vdiov1", "vdiov2", "vshort", "vciov", "vdiov_cold", "vflow")
_RATIOS = ("rthch", "rthcl", "rthdh", "rthdl")
_USUAL_SHUNT = 0.005
# A key of a user's own family has its kind from its first letter, as the others do.
_OWN_KINDS = {"v": ("", "V", -100.0, 100.0), "t": ("", "s", 0.0, 300.0)}
_PLAIN_NUMBER = ("", "", -1e9, 1e9)
_CHOICES = {
    "first_connection": ("on", "off"),
    "overcurrent_release": ("vriov", "vdiov1", "charger"),
    "output": ("cmos_high", "cmos_low", "nch_open_drain", "pch_open_drain"),
}
_SWITCH = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}
_DELAY_OF = {"vdiov1": "tdiov1", "vdiov2": "tdiov2", "vshort": "tshort", "vciov": "tciov"}
# Pairs that must be in this order.
_ORDER = (
    "vcl<=vcu vdl<=vdu vdu<vcl vbl<=vbu vdu<vbl vdiov1<vdiov2 vdiov2<vshort vdiov1<vshort "
    "rthcl<rthch rthdl<rthdh rthcl<rthdh rthdl<rthch vdiov_cold<vdiov1 vflow<vdiov1"
)
_ORDER_OF_A_PACK = " vbu<vcu v0inh<vdl"


def _kind(key: str) -> "tuple[str, str, float, float] | None":
    for kind in _KINDS:
        if key in kind[0].split():
            return kind
    return None


def _kind_in(key: str, family: "Any") -> "tuple[str, str, float, float] | None":
    """A user's own setting in amperes is held as volts on the current input, and one in degrees as a ratio."""
    if key in family.UNITS:
        return _OWN_KINDS["v"] if family.UNITS[key] == "A" else _kind("rthch")
    return _kind(key)


def is_known(key: str) -> bool:
    """Whether some built-in family has a number with this key."""
    return _kind(key) is not None


def unit(key: str) -> str:
    kind = _kind(key)
    return kind[1] if kind else _OWN_KINDS.get(key[0], _PLAIN_NUMBER)[1]


def show(key: str, value: "Any") -> str:
    return units.show(value, unit(key)) if isinstance(value, float) else str(value).lower()


def show_both(key: str, value: "Any", settings: "Any") -> str:
    own_unit, ohms = settings.family.UNITS.get(key), settings.sense_ohms
    if key in _CURRENT_LEVELS or own_unit == "A":
        return units.show(value, "V") + (" (%.4g A)" % ((-value if key == "vciov" else value) / ohms) if ohms else "")
    if key in _RATIOS or own_unit == "C":
        from cellwarden.families import thermistor

        return "%.3g (%.1f C)" % (value, thermistor.celsius(value, settings.values))
    return show(key, value)


def amperes_to_volts(overrides: "Values", values: "Values", family: "Any", ohms: "float | None") -> "list[str]":
    """Turn each level that is in amperes into volts, in both dicts. Gives a warning if it had to assume the ohms."""
    assumed = []
    for key, own_unit in family.UNITS.items():
        if own_unit == "A" and key not in overrides:
            values[key] *= ohms or _USUAL_SHUNT
            assumed += [] if ohms else [key]
    for key, given in overrides.items():
        text, is_own = str(given).strip(), family.UNITS.get(key) == "A"
        in_amperes = text[-1:] not in "Vv" if is_own else key in _CURRENT_LEVELS and text[-1:] in ("A", "a")
        if not in_amperes or key not in family.KEYS.split():
            continue
        if not ohms:
            across = "the resistance of both FETs" if family.SENSE == "vm" else "the shunt"
            raise ValueError("%s: %s is not known here, so give this level in volts, as in 50mV" % (key, across))
        try:
            volts = micro(units.parse(given, "A") * ohms) / 1e6
        except ValueError as error:
            raise ValueError("%s: %s" % (key, error))
        overrides[key] = "%gmV" % (1000 * (-abs(volts) if key == "vciov" else volts))
    return ["%s: the shunt is not known here, so 5 mOhm is assumed" % key for key in assumed]


def apply(overrides: "Values", values: "Values", family: "Any") -> None:
    # Temperatures last: they need the thermistor's own keys.
    for key in sorted(overrides, key=lambda key: (key in _RATIOS or key in family.UNITS, str(key))):
        is_the_boards = key == "unwatched_cells" or (key == "tsleep" and "vdl" in values)
        if key not in family.KEYS.split() and not is_the_boards:
            raise ValueError("%s: the %s has no such setting; it has %s" % (key, family.NAME, family.KEYS))
        try:
            if key in family.OPTIONAL_LEVELS and str(overrides[key]).lower() == "none":
                values.pop(key, None)
                values.pop(_DELAY_OF[key], None)
            else:
                values[key] = _read(key, overrides[key], values, family)
        except ValueError as error:
            raise ValueError("%s: %s" % (key, error))
    for capacitor, (delay, _) in family.CAPACITORS.items():
        if delay in overrides:
            if capacitor in overrides:
                raise ValueError("%s: %s sets this delay too; give one of them" % (delay, capacitor))
            values.pop(capacitor, None)
    if "rriov" in overrides and values.get("overcurrent_release", "vriov") != "vriov":
        raise ValueError("rriov: it has no effect unless overcurrent_release is vriov")
    if values.get("overcurrent_release") == "vriov":
        values.setdefault("rriov", 0.8)
    elif "overcurrent_release" in values:
        values.pop("rriov", None)


def _read(key: str, given: object, values: "Values", family: "Any") -> object:
    kind = _kind_in(key, family)
    text = str(given).strip().lower()
    if not (kind or key in _CHOICES or key == "unwatched_cells" or isinstance(values.get(key, given), bool)):
        if isinstance(values.get(key), str):
            return text
        kind = _OWN_KINDS.get(key[0], _PLAIN_NUMBER)
    if not kind:
        if key in _CHOICES:
            if text not in _CHOICES[key]:
                raise ValueError("%r is not one of %s" % (given, ", ".join(_CHOICES[key])))
            return text
        if text not in _SWITCH:
            raise ValueError("%r is not true or false" % (given,))
        return _SWITCH[text]
    _, symbol, lowest, highest = kind
    if family.UNITS.get(key) == "C" or (key in _RATIOS and text[-1:] in ("c", "℃")):
        from cellwarden.families import thermistor

        value = thermistor.ratio(units.parse(given, "C"), values)
    else:
        value = units.parse(given, symbol)
    if not _within(value, lowest, highest):
        shown = tuple([units.show(number, symbol) for number in (value, lowest, highest)])
        raise ValueError("%s makes no sense; give %s to %s" % shown)
    return value


def _within(value: float, lowest: float, highest: float) -> bool:
    return lowest - abs(lowest) * 1e-5 <= value <= highest + abs(highest) * 1e-5


def keep_below(overrides: "Values", values: "Values", family: "Any") -> "list[str]":
    """Move each level that was not given out of the way of those that were. Gives a warning for each."""
    warnings = []
    for key, leader, gap in family.KEEPS_BELOW:
        if not _is_given(key, overrides, family) and micro(values[key]) >= micro(values[leader]):
            values[key] = max(micro(values[leader]) - micro(gap), 0) / 1e6
            warnings.append("%s: it follows %s down to %s" % (key, leader, show(key, values[key])))
    return warnings


def _is_given(key: str, overrides: "Values", family: "Any") -> bool:
    return key in overrides or key in getattr(family, "SETTINGS", ())


def refuse_nonsense(overrides: "Values", values: "Values", family: "Any", stored: "Values") -> None:
    """`stored` are overrides that were accepted before. A PACK's defaults may have moved across those since.

    Its rules are safe with the levels in any order, so it is refused only a wrong order that is new.
    """
    for rule in (_ORDER + (_ORDER_OF_A_PACK if family.KEEPS_BELOW else "")).split():
        low, high = rule.replace("=", "").split("<")
        is_new = overrides.get(low) != stored.get(low) or overrides.get(high) != stored.get(high)
        was_checked = rule in _ORDER and _is_given(low, overrides, family) and _is_given(high, overrides, family)
        if low in values and high in values and (is_new or was_checked or not family.KEEPS_BELOW):
            if micro(values[low]) + ("=" not in rule) > micro(values[high]):
                relation = "must not be above" if "=" in rule else "must be below"
                shown = show(low, values[low]), show(high, values[high])
                raise ValueError("%s: %s %s %s, which is %s" % (low, shown[0], relation, high, shown[1]))
    for level, delay in _DELAY_OF.items():
        if (level in values) != (delay in values):
            given, missing = (level, delay) if level in values else (delay, level)
            raise ValueError("%s: it needs %s as well" % (given, missing))
    if "vriov" in values and not any(key in values for key in ("vdiov1", "vdiov2", "vshort")):
        raise ValueError("vriov: it has no effect without vdiov1, vdiov2 or vshort")
    for capacitor, (delay, _) in family.CAPACITORS.items():
        if values[delay] > 300:
            raise ValueError("%s: it makes %s longer than 300 s" % (capacitor, delay))
    if values.get("tcu", 1) < family.SHORTEST_DELAY * 0.999:
        raise ValueError("tcu: a fuse output needs at least %s" % show("tcu", family.SHORTEST_DELAY))


def unmakeable(values: "Values", family: "Any") -> "list[str]":
    """A warning for each value that is sane, but not one that the maker offers."""
    warnings = []
    for entry in filter(None, family.MAKEABLE.split(",")):
        name, offer = entry.split(None, 1)
        keys = name.split("-")
        value = _value_of(keys, values)
        problem = value and _not_offered(keys[0], value, offer, family.MAKER)  # a hysteresis may always be 0
        if problem and not _a_listed_part_has(keys, value, family):  # several lie between the steps
            warnings.append("%s: %s is %s" % (" - ".join(keys), show(keys[0], value), problem))
    return warnings


def _value_of(keys: "list[str]", values: "Values") -> float:
    """One setting, or the difference of two. 0 if the part lacks it."""
    if not all(key in values for key in keys):
        return 0.0
    return float(values[keys[0]] if len(keys) == 1 else (micro(values[keys[0]]) - micro(values[keys[1]])) / 1e6)


def _not_offered(key: str, value: float, offer: str, maker: str) -> str:
    numbers = [float(text) for text in offer.replace("|", " ").split()]
    shown = [show(key, number) for number in numbers]
    choices = len(offer.split()) == 1
    highest = -1 if choices else 1
    if not _within(value, numbers[0], numbers[highest]):
        span = "only " + shown[0] if len(numbers) == 1 else "%s to %s" % (shown[0], shown[highest])
        return "outside what %s makes (%s)" % (maker, span)
    if choices and not any(_within(value, number, number) for number in numbers):
        return "between the values that %s makes (%s or %s)" % (maker, ", ".join(shown[:-1]), shown[-1])
    if not choices and len(numbers) == 3 and (micro(value) - micro(numbers[0])) % micro(numbers[2]):
        return "between the values that %s makes (steps of %s from %s)" % (maker, shown[2], shown[0])
    return ""


def _a_listed_part_has(keys: "list[str]", value: float, family: "Any") -> bool:
    for row in family.PARTS.split("\n"):  # a generator would take more of a board's stack, and strip() a large gap
        if row.strip() and _within(_value_of(keys, family.listed(row.split())), value, value):
            return True
    return False
