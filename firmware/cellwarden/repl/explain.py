"""Put the cause of a trip, a stall or a fault into words."""

import sys

from cellwarden import engine, supervisor
from cellwarden.board import layout
from cellwarden.board.legend import volts
from cellwarden.repl import load

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from cellwarden.board import Board
    from cellwarden.board.legend import Legend

_STALLS = {
    layout.STALL_OUT_OF_STACK: "other code left the tick too little stack, with deeply nested calls or a regex",
    layout.STALL_SLEEP: "other code put the board to sleep",
    layout.STALL_CLOCK_CHANGE: "other code changed the clock's frequency",
    layout.STALL_NEW_SETTINGS: "configure() had stopped the tick",
    layout.STALL_DHT: "other code read a DHT sensor",
    layout.STALL_SAVE: "save() wrote the settings to flash",
}
PINS = {engine.CTL: "ctl", engine.CTLC: "ctlc", engine.CTLD: "ctld", engine.PSI: "psi"}
NAMES = {engine.VINI: "VINI", engine.MEAN: "VINI's mean", engine.VM: "VM", engine.VDD: "the cells' sum"}
NAMES.update({engine.PACK: "the terminals' voltage", engine.SHARE: "VM less its share of the cells' sum"})
_SHORTED_THERMISTOR_COUNTS = 1024  # a thermistor that is out of bounds reads far above this, or far below
_SMALL_VOLTS = 0.6


def celsius(ratio: float, legend: "Legend") -> float:
    """Only a part with a thermistor pays for loading the code for it."""
    thermistor = sys.modules.get("cellwarden.families.thermistor") or load("families.thermistor")
    return float(thermistor.celsius(ratio, legend.values))


def pin_level(word: int) -> str:
    level = (word - engine.ZERO) / layout.HIGH_LEVEL
    return "low" if level < 0.25 else "middle" if level < 0.75 else "high"


def cell_numbers(bits: int) -> "list[int]":
    return [place + 1 for place in range(engine.MOST_CELLS) if bits >> place & 1]


def is_in_amperes(source: int, legend: "Legend") -> bool:
    return bool(legend.shunt) and (source == engine.VINI or source == engine.MEAN)


def quantity(source: int, word: int, legend: "Legend") -> str:
    """A value of one of the engine's inputs, with its unit. A current has no sign."""
    value = (word - engine.ZERO) / 1e6
    if source == engine.TH:
        return "%.1f C" % celsius(value, legend)
    if legend.shunt and is_in_amperes(source, legend):
        return "%.3g A" % (round(100 * abs(value) / legend.shunt) / 100)
    if abs(value) < 0.00005:
        return "0 V"
    return volts(value) if source >= engine.CELL or abs(value) >= _SMALL_VOLTS else "%.1f mV" % (1000 * value)


def cause(name: str, record: "Sequence[int]", legend: "Legend") -> str:
    """`record` has the words CAUSE_* of one of the part's statuses."""
    source, measured, level, delay_us = record
    if not source:
        if name == "overdischarge" and legend.values.get("first_connection") == "off":
            return "its cause is not known: this part also starts so, until it is woken"
        return "its cause is not known"
    if name == "sensor_fault" or source in (engine.BAD_SENSOR, engine.BAD_THERMISTOR, engine.RAIL_GOOD):
        return sensor_fault(record, legend)
    if source == engine.HOLD:
        return "off() had been called"
    if source == engine.SHORT_LATCH:
        if sys.platform == "esp32":
            return "the input short_latch was high, which it may also be if nothing drives it"
        return "a short that was cut between two ticks"
    if source >= engine.CELL and name == "short_circuit":
        return "the load pulled the cell down to %s, too low to run the board" % quantity(source, measured, legend)

    if source in PINS:
        text = "%s was %s or open" % (PINS[source].upper(), pin_level(measured))
    else:
        is_over = (measured >= level) != (is_in_amperes(source, legend) and level < engine.ZERO)
        text = "%s, %s " % (_measurement(source, measured, legend), "over" if is_over else "under")
        text = ("no charger, " if name == "power_down" else "") + text + quantity(source, level, legend)
    if not delay_us:
        return text
    # A timer that the levels share may have begun at a lower one.
    is_shared = legend.shares_a_timer and name in ("discharge_overcurrent_2", "short_circuit")
    return text + (" after a delay of " if is_shared else " for ") + _duration(delay_us)


def _measurement(source: int, word: int, legend: "Legend") -> str:
    text = quantity(source, word, legend)
    if source == engine.VINI and not legend.vini_rails[0] < (word - engine.ZERO) / 1e6 < legend.vini_rails[1]:
        text = "at least " + text  # it is at the end of its range
    if is_in_amperes(source, legend):
        return ("a mean of " if source == engine.MEAN else "") + text + (" of charge" if word < engine.ZERO else "")
    if source >= engine.CELL:
        return "cell %d at %s" % (source - engine.CELL + 1, text)
    return text if source == engine.TH else "%s at %s" % (NAMES[source], text)


def _duration(microseconds: int) -> str:
    if microseconds < 1000:
        return "%d us" % microseconds
    return "%.4g ms" % (microseconds / 1e3) if microseconds < layout.SECOND_US else "%.4g s" % (microseconds / 1e6)


def sensor_fault(record: "Sequence[int]", legend: "Legend") -> str:
    source, counts, bad, taps = record
    if source == engine.RAIL_GOOD:
        return "the 12 V rail is low"
    if source == engine.VINI:
        return "VINI is at a rail"
    if bad & layout.BAD_RAIL and not bad & layout.BAD_MUX:
        return "the 12 V rail is low or far too high, or the top sense wire is open"
    if bad & layout.BAD_MUX:
        return "the multiplexer is stuck, or the reference is wrong"
    if bad & layout.BAD_DIRECTION:
        return "VINI and VM disagree on the current's direction: the shunt's sense wires may be swapped"
    if bad & layout.BAD_UNUSED:
        return "input %d has a cell that is not watched (raise cells, or set unwatched_cells=true)" % (legend.cells + 1)
    if taps:
        seen = "cell %d reads high and its neighbour low" % cell_numbers(taps)[0]
        return "open tap: %s (or a real imbalance: check both cells with a meter)" % seen
    if bad & layout.BAD_CELLS:
        cells = ", ".join([str(cell) for cell in cell_numbers(bad)])
        assert supervisor.board
        low, high = supervisor.board.rails
        return "cell %s %s" % (cells, "reads an impossible voltage" if low <= counts <= high else "is at a rail")
    if bad & (layout.BAD_VM | layout.BAD_CTL):
        return "%s is at a rail" % ("CTL" if bad & layout.BAD_CTL else "VM's coarse range")
    return "the thermistor is " + ("shorted" if counts > _SHORTED_THERMISTOR_COUNTS else "open")


def board_overload(name: str, record: "Sequence[int]", legend: "Legend", is_in_a_diode: bool) -> str:
    """One of the board's own trips. They count heat, so the last current is given only if that was too much."""
    assert supervisor.board
    rated_a = supervisor.board.description["rated_a"]
    text = "too much current for a board that carries %g A" % rated_a
    if is_in_a_diode:
        text = "too much current through the body diode of " + ("DO" if name == "board_charge_overload" else "CO")
    source, measured = record[layout.CAUSE_INPUT], record[layout.CAUSE_MEASURED]
    if source and abs(measured - engine.ZERO) > 1e6 * supervisor.board.rated_volts:
        return "%s, %s" % (_measurement(source, measured, legend), text)
    return text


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
