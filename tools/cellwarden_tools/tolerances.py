"""The datasheets' limits at 25 °C, around a part's typical values."""

from math import log
from typing import NamedTuple

from cellwarden.settings import Settings


class Limits(NamedTuple):
    min: float
    typ: float
    max: float


# Plus or minus, in volts or as a ratio.
_LEVELS = {
    "S-82A1A": dict(vcu=0.02, vcl=0.05, vdl=0.05, vdu=0.1, vdiov1=0.003, vdiov2=0.005, vshort=0.02, vciov=0.003),
    "S-8253C/D": dict(vcu=0.025, vcl=0.05, vdl=0.08, vdu=0.1, vdiov1=0.025, vdiov2=0.1, vshort=0.3),
    "S-8245B/D": dict(vcu=0.02, vcl=0.05, vdl=0.08, vdu=0.1, vdiov1=0.01, vdiov2=0.015, vshort=0.05, vciov=0.01),
    "S-8244": dict(vcu=0.025),
    "S-8209A": dict(vcu=0.025, vcl=0.05, vbu=0.025, vbl=0.05, vdl=0.05, vdu=0.1),
}
# A release level that equals its detection level has these limits instead: (below, above).
_WITHOUT_HYSTERESIS = {
    "S-82A1A": dict(vcl=(0.025, 0.02), vdu=(0.05, 0.05)),
    "S-8253C/D": dict(vcl=(0.025, 0.025), vdu=(0.08, 0.08)),
    "S-8209A": dict(vcl=(0.05, 0.025), vbl=(0.05, 0.025)),
}
_DETECTION_OF = {"vcl": "vcu", "vdu": "vdl", "vbl": "vbu"}
_S8244_HYSTERESIS = ((0.38, 0.1), (0.25, 0.07), (0.13, 0.04), (0.045, 0.02), (0.0, 0.025))
_S8253_DELAYS = {
    1.15: (0.92, 1.38),
    0.144: (0.115, 0.173),
    0.018: (0.0145, 0.022),
    0.009: (0.0072, 0.0108),
    0.0045: (0.0036, 0.0054),
    0.0011: (0.00089, 0.0014),
    0.0003: (0.00022, 0.00038),
}
# What no setting changes. Where the datasheet gives no minimum, it is 0.
_FIXED = {
    "S-82A1A": dict(v0cha=(0.0, 0.7, 1.0), v0inh=(0.9, 1.2, 1.5)),
    "S-8253C/D": dict(v0cha=(0.0, 0.8, 1.5), v0inh=(0.4, 0.7, 1.1)),
    "S-8245B/D": dict(
        v0cha=(0.0, 0.8, 1.5),
        v0inh=(1.0, 1.3, 1.5),
        vchg=(-0.03, -0.02, -0.01),
        tctlc=(275e-6, 500e-6, 725e-6),
        tctld=(275e-6, 500e-6, 725e-6),
        tpsi=(0.0003, 0.0009, 0.003),
        tth=(1.0, 2.0, 3.0),
    ),
}


def limits(settings: Settings) -> dict[str, Limits]:
    """The limits of every level and delay that the part has."""
    family, s = settings.family.NAME, settings.values
    # The S-8209A's current monitor has no datasheet here, so it borrows the S-82A1A's accuracy.
    spreads = _LEVELS["S-82A1A"] | _LEVELS[family] | dict.fromkeys(("rthch", "rthcl", "rthdh", "rthdl"), 0.005)
    if family == "S-8244":
        spreads["vcl"] = min(_S8244_HYSTERESIS, key=lambda row: abs(row[0] - (s["vcu"] - s["vcl"])))[1]
    found = {}
    for key, spread in spreads.items():
        if key in s:
            below, above = spread, spread
            if key in _DETECTION_OF and s[key] == s[_DETECTION_OF[key]]:
                below, above = _WITHOUT_HYSTERESIS.get(family, {}).get(key, (below, above))
            found[key] = Limits(round(s[key] - below, 6), s[key], round(s[key] + above, 6))
    for key in ("tcu", "tdl", "tdiov1", "tdiov2", "tshort", "tciov", "tdet", "trel"):
        if key in s:
            low, high = _delay_factors(family, key, s[key])
            found[key] = Limits(round(s[key] * low, 7), s[key], round(s[key] * high, 7))
    if "rriov" in s:
        found["rriov"] = Limits(round(s["rriov"] - 0.03, 6), s["rriov"], round(s["rriov"] + 0.03, 6))
    for key, fixed in _FIXED.get(family, {}).items():
        if key != ("v0inh" if s["zero_volt_charge"] else "v0cha"):
            found[key] = Limits(*fixed)
    if family == "S-8253C/D":
        found["tcu_test_mode"] = Limits(s["tcu"] / 60, s["tcu"] / 40, s["tcu"] / 30)
    return found


def _delay_factors(family: str, key: str, typical: float) -> tuple[float, float]:
    if family == "S-8253C/D":
        low, high = _S8253_DELAYS.get(typical, (0.8 * typical, 1.2 * typical))
        return low / typical, high / typical
    if family == "S-8245B/D":
        if key == "tshort":
            return 1 / 3, 2.0
        # The pin's resistor and its detection level each have a spread.
        low, high = (123 / 166, 204 / 166) if key in ("tdiov2", "tciov") else (615 / 831, 1020 / 831)
        return low * log(1 - 0.68) / log(0.3), high * log(1 - 0.72) / log(0.3)
    if family == "S-8244":
        return 10 / 15, 20 / 15
    return (0.5, 1.51) if key in ("tdet", "trel") else (0.7, 1.3)
