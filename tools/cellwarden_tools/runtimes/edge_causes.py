"""Why a gate's pin has moved on the emulated RP2040, as its registers and the firmware's RAM show it."""

from collections import defaultdict
from collections.abc import Mapping

from rp2040py.memory_map import RAM_START_ADDRESS

from cellwarden import engine
from cellwarden.board import layout
from cellwarden.ports.rp2 import chip_of, port_layout
from cellwarden.repl import explain
from cellwarden_tools.emulator.rig import Rig

GATE_BITS = {"co": engine.CO_OFF, "do": engine.DO_OFF}
_RESETS = {0: "the power was cut", 1: "the watchdog reset the board", 2: "other code reset the board"}  # by REASON
_DEAD_MAN = "the dead-man dropped the gates: the tick had stopped, or other code had changed the dead-man"


class GateEdge:
    """Made at the edge itself, where some causes show. The firmware writes the others down within three ticks."""

    def __init__(self, rig: Rig, gate: str) -> None:
        self._rig, self._bit, self._is_on = rig, GATE_BITS[gate], rig.asserted[gate]
        self._kept_before, self._dead_man_has_dropped = rig.kept, not rig.armed
        self._evident = self._evident_cause(gate)

    def cause(self) -> str:
        """Empty if it is the part's rules, which the statuses tell."""
        kept, before = self._rig.kept, self._kept_before
        if self._evident:
            return self._evident
        if kept.held != before.held and kept.held != self._is_on:
            return "off()" if kept.held else "on()"
        if (kept.outputs ^ before.outputs) & self._bit and bool(kept.outputs & self._bit) != self._is_on:
            return ""
        if not self._is_on:
            sensing = _sensing_header(self._rig)
            if faults := sensing[layout.SENSING_LAST_PORT_FAULT]:
                return explain.port_fault(faults)
            if sensing[layout.SENSING_PHASE] == layout.PHASE_QUIET:
                return explain.stall(sensing[layout.SENSING_LAST_STALL_CAUSE], sensing[layout.SENSING_LAST_STALL_US])
            if self._dead_man_has_dropped:
                return _DEAD_MAN
        return "not known"

    def _evident_cause(self, gate: str) -> str:
        rig, chip = self._rig, self._rig.chip
        if chip.is_in_reset:
            return _RESETS[chip.mcu.watchdog.read_uint32(4 * port_layout.WATCHDOG_REASON)]
        if chip.mcu.gpio[rig.board.outputs[gate]].function_select != port_layout.DRIVEN_BY_PIO1:
            return explain.port_fault(layout.FAULT_PIN_TAKEN)
        sensing = _sensing_header(rig)
        if self._is_on:
            return "protection has resumed" if sensing[layout.SENSING_PENDING_EVENT] == layout.KIND_START else ""
        on_since = next(at for at, name, is_on in reversed(rig.edges) if name == gate and is_on)
        if self._dead_man_has_dropped and chip.second_core.reset_at_us > on_since:
            return "a soft reset"
        cause = sensing[layout.SENSING_STALL_CAUSE]
        return explain.stall(cause, 0) if cause else ""


def _sensing_header(rig: Rig) -> Mapping[int, int]:
    """The port's words hold the ADC's address and the array's own. An array of an earlier start may still lie about."""
    mcu, chip = rig.chip.mcu, chip_of(rig.board)
    ram, mark = bytes(mcu.sram), chip.adc_address.to_bytes(4, "little")
    words, found, at = memoryview(ram).cast("I"), [], -1
    while (at := ram.find(mark, at + 1)) >= 0:
        port = at // 4 - port_layout.PORT_ADC_ADDRESS
        first = (words[port + port_layout.PORT_SENSING_ADDRESS] - RAM_START_ADDRESS) // 4
        if 0 <= first < port - layout.SENSING_GUARD and first + words[first + layout.SENSING_PORT] == port:
            found.append(words[first : first + layout.SENSING_GUARD])
    now_us = mcu.read_uint32(chip.microseconds_address)
    latest = min(found, key=lambda header: (now_us - header[layout.SENSING_TICK_BEGAN_US]) % 2**32, default=())
    return defaultdict(int, enumerate(latest))
