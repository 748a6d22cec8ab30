"""Put the cause of a trip, a stall or a fault into words."""

import sys

from cellwarden import engine
from cellwarden.board import LOWEST_SUPPLY, layout
from cellwarden.board.legend import CURRENT_LEVELS, PINS, RATIOS, pin_level, volts
from cellwarden.repl import load

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from cellwarden.board import Board
    from cellwarden.board.legend import Legend

_STALLS = {
    layout.STALL_OUT_OF_STACK: "other code left the tick too little stack, with deeply nested calls or a regex",
    layout.STALL_SLEEP: "other code put the board to sleep",
    layout.STALL_CLOCK_CHANGE: "other code changed the clock's frequency",
    layout.STALL_NEW_SETTINGS: "configure() had stopped the tick",
    layout.STALL_DHT: "other code read a DHT sensor",
}


def celsius(ratio: float, legend: "Legend") -> float:
    """Only a part with a thermistor pays for loading the code for it."""
    thermistor = sys.modules.get("cellwarden.families.thermistor") or load("families.thermistor")
    return float(thermistor.celsius(ratio, legend.values))


def cause(name: str, legend: "Legend", readings: "dict[str, Any]") -> str:
    cells = readings["cells"]
    if name in ("overcharge", "overdischarge", "zero_volt_inhibit"):
        value = max(cells) if name == "overcharge" else min(cells)
        return "cell %d at %s" % (cells.index(value) + 1, volts(value))
    if name in CURRENT_LEVELS:
        sense, limit = legend.sense or "vini", legend.values.get(CURRENT_LEVELS[name], 0)
        if name == "discharge_overcurrent_1" and readings[sense] < limit:
            limit = legend.values.get("vdiov_cold", limit)
        if name == "short_circuit" and readings[sense] < limit:
            if sys.platform == "esp32":
                return "the input short_latch was high, which it may also be if nothing drives it"
            if cells[0] < LOWEST_SUPPLY and len(cells) == 1:
                return "the load pulled the cell down to %s, too low to run the board" % volts(cells[0])
        return "%s at %.1f mV, limit %.1f mV" % (sense.upper(), readings[sense] * 1000, limit * 1000)
    if name in RATIOS and "temp_c" in readings:
        return "%.1f C, limit %.1f C" % (readings["temp_c"], celsius(legend.values.get(RATIOS[name], 0.5), legend))
    if name in PINS and (PINS[name].lower() in legend.inputs or "ctl" in legend.inputs):
        return pin_level(name, legend.inputs, False)
    if name == "power_down":
        return "no charger, VM at " + volts(readings["vm"])
    # A user's own status: which input it watches is not known.
    span = " to ".join([volts(cell) for cell in sorted({min(cells), max(cells)})])
    return "%s at %s, VM at %s" % ("cells" if len(cells) > 1 else "cell", span, volts(readings["vm"]))


def board_overload(name: str, board: "Board", gates_off: int) -> str:
    """The cause of one of the board's own trips. `gates_off` are the engine's outputs as it happened."""
    if gates_off & engine.BOTH_GATES == engine.BOTH_GATES:
        return "too much current through the body diode of " + ("DO" if name == "board_charge_overload" else "CO")
    return "too much current for a board that carries %g A" % board.description["rated_a"]


def port_fault(bits: int) -> str:
    if bits & layout.FAULT_ADC_SILENT:
        return "ADC fault: the ADC does not finish its conversions; reset the board"
    if bits & layout.FAULT_DEAD_MAN_CHANGED:
        return "gate fault: other code has changed the dead-man (PIO1, state machine 7); reset the board"
    if bits & layout.FAULT_PIN_TAKEN:
        return "gate fault: other code took a gate's pin"
    return "gate fault: the dead-man dropped a gate unasked"


def stall(cause: int, microseconds: int) -> str:
    return _STALLS.get(cause) or "the tick had stalled for %d us" % microseconds


def correction(board: "Board", lines: int) -> str:
    """`lines` has a bit for each pin that was taken back."""
    if not lines:
        return "an output did not follow the protections' state, and was corrected"
    names = {gpio: name for name, gpio in board.outputs.items()}
    names.update({gpio: "mux" for gpio in board.mux})
    names.update({gpio: "the bypass of cell %d" % (place + 1) for place, gpio in enumerate(board.balance)})
    shift_register = [gpio for gpio, name in names.items() if name.startswith("shift_")]
    taken = [gpio for gpio in sorted(board.plain_outputs() + shift_register) if lines & board.line(gpio)]
    return "other code had changed %s; taken back" % ", ".join(["GPIO %d (%s)" % (gpio, names[gpio]) for gpio in taken])
