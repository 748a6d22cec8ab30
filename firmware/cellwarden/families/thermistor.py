"""Convert between a temperature and the S-8245's ratio, r = RTH / (RNTC + RTH)."""

from math import exp, log

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellwarden.rules import Values

_KELVIN = 273.15
# The datasheet's thermistor against 10 kOhm. No single B fits it, so B is taken piece by piece.
_DATASHEET = ((-10, 0.190), (0, 0.270), (25, 0.500), (45, 0.670), (65, 0.795))


def _curve(values: "Values") -> "list[tuple[float, float]]":
    """Points of (-1 / T, -ln(R / R25)), both rising with the temperature."""
    if "ntc_b" in values:
        room = 1 / (25 + _KELVIN)
        return [(-room, 0.0), (0.0, values["ntc_b"] * room)]
    return [(-1 / (celsius + _KELVIN), -log(1 / ratio - 1)) for celsius, ratio in _DATASHEET]


def _interpolate(points: "list[tuple[float, float]]", x: float) -> float:
    place = 1
    while place < len(points) - 1 and x > points[place][0]:
        place += 1
    (x0, y0), (x1, y1) = points[place - 1], points[place]
    return y0 + (y1 - y0) * (x - x0) / (x1 - x0)


def _scale(values: "Values") -> float:
    return float(values.get("ntc_r25", 10e3) / values.get("rth", 10e3))


def ratio(celsius: float, values: "Values") -> float:
    if not -100 <= celsius <= 300:
        raise ValueError("%g C is outside -100 to 300 C" % celsius)
    return 1 / (1 + _scale(values) * exp(-_interpolate(_curve(values), -1 / (celsius + _KELVIN))))


def celsius(ratio: float, values: "Values") -> float:
    ratio = min(max(ratio, 0.001), 0.999)
    inverse = _interpolate([(y, x) for x, y in _curve(values)], -log((1 / ratio - 1) / _scale(values)))
    return -1 / min(inverse, -0.001) - _KELVIN
