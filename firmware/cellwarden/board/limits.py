"""The limits that a board has whatever its part, as the words that `ports/guard.py` works on.

They follow from `rated_a`. On the reference boards that is half of the shunt's watts and two thirds of the fuse's
amperes. `docs/safety.md` gives the curve and its reasons.
"""

from cellwarden import engine, table_layout
from cellwarden.board import layout
from cellwarden.conditions import micro

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from collections.abc import Callable

    from cellwarden.board import Board
    from cellwarden.rules import Values

# In multiples of the rating.
_STEADY, _SHORT, _DIODE = 1.25, 5, 0.2
_OVERLOAD, _OVERLOAD_TICKS = 1.5, 12_000  # it cuts so much after 3 s
_LEAST_DIODE_AMPERES = 1.0
_DIODE_TICKS = 16_000  # twice the diode's current is cut after 4 s
# The part's own rule has the first turn at a short, if it takes no longer than this.
_LONGEST_TSHORT, _LONGEST_INRUSH, _PARTS_TURN_US = 0.001, 0.02, 500
# How far VINI and VM can be off near 0 V, with noise: see `cellwarden boards --part`. An ESP32 is calibrated.
_ERROR_COUNTS = {"rp2": 24, "esp32": 32, "breadboard": 56}


def add(sensing: "array[int]", board: "Board", scale: "Callable[[str], tuple[float, float]]", values: "Values") -> None:
    """`scale` gives a channel's volts at a reading of 0, and for each further count. `values` are the part's."""
    guard = memoryview(sensing)[layout.SENSING_GUARD :]
    guard[layout.GUARD_SHORT_ABOVE] = table_layout.CLOCK_MASK
    if not board.rated_volts:
        return
    short, (bottom, top) = _SHORT * board.rated_volts, vini_rails(board)
    guard[layout.GUARD_SHORT_ABOVE] = engine.ZERO + micro(min(short, top))
    guard[layout.GUARD_SHORT_BELOW] = engine.ZERO + micro(max(-short, bottom))
    if values.get("tshort", 1) <= _LONGEST_TSHORT:
        levels = [level for level in ("vdiov1", "vdiov2", "vshort") if values.get(level, short + 1) <= short]
        delay = min([values["t" + level[1:]] for level in levels] + [_LONGEST_INRUSH])
        guard[layout.GUARD_DISCHARGE_SHORT_US] = round(delay * 1e6) + _PARTS_TURN_US
    if values.get("vciov", -short - 1) >= -short and values["tciov"] <= _LONGEST_INRUSH:
        guard[layout.GUARD_CHARGE_SHORT_US] = round(values["tciov"] * 1e6) + _PARTS_TURN_US

    per_count, circuit = scale("vini")[1], board.description.get("circuit", "")
    error = guard[layout.GUARD_ERROR_COUNTS] = _ERROR_COUNTS.get(circuit, _ERROR_COUNTS[board.port])
    rated = min(board.rated_volts / per_count, layout.FULL_SCALE / 2)
    steady = max(_STEADY * rated, rated + error / 2)
    guard[layout.GUARD_STEADY_SQUARE] = round(steady * steady)
    heat = (_OVERLOAD**2 - _STEADY**2) * rated * rated * _OVERLOAD_TICKS
    guard[layout.GUARD_HEAT_LIMIT] = int(heat / (1 << layout.HEAT_SHIFT)) + 1
    diode = max(_DIODE * rated, min(_LEAST_DIODE_AMPERES * rated / board.description["rated_a"], rated), error)
    guard[layout.GUARD_DIODE_COUNTS], guard[layout.GUARD_DIODE_HEAT_LIMIT] = round(diode), round(diode) * _DIODE_TICKS
    at_zero, per_count = scale("vm")
    guard[layout.GUARD_NO_VM] = round(-at_zero / per_count)


def span(board: "Board", channel: str) -> "tuple[float, float]":
    """The lowest and highest value that a channel measures, off its rails."""
    at_zero, per_count = (
        board.channels[channel]["volts_at_zero"],
        board.channels[channel]["volts_per_count"],
    )
    return at_zero + per_count * board.rails[0], at_zero + per_count * board.rails[1]


def vini_rails(board: "Board") -> "tuple[float, float]":
    """Where VINI counts as at a rail, with room for any calibration."""
    low, high = span(board, "vini")
    return low + (high - low) / 30, high - (high - low) / 30
