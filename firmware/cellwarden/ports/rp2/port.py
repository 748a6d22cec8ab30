"""The port of an RP2040 or an RP2350: it sets up the pins, the dead-man and the interrupt for `tick.py`.

The gates belong to a PIO state machine that the tick must keep feeding. It is set up through its
registers, so that it outlives a soft reset. The tick cuts a gate at once through the pad's override.
"""

from time import sleep_ms

from machine import ADC, WDT, Pin, freq, mem32
from micropython import const
from rp2 import PIO
from uctypes import addressof, bytes_at

from cellwarden import engine, table_layout
from cellwarden.board import layout
from cellwarden.ports import kept_trips, rest
from cellwarden.ports.rp2 import adc_polls, chip_of, pad, port_layout, tick
from cellwarden.ports.rp2.interrupt import Interrupt

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Any

    from cellwarden.board import Board

_MEASURED_HZ = const(125_000_000)  # the slowest clock at which the short-circuit time was measured
# Fields of a state machine's registers.
_DIVIDER_SHIFT = const(16)
_OPTIONAL_SIDE_SET = const(1 << 30)
_WRAP_FROM_SHIFT = const(12)
_WRAP_TO_SHIFT = const(7)
_ONE_SIDE_SET_PIN = const(2 << 29)  # the count includes the bit that makes it optional
_SIDE_SET_PIN_SHIFT = const(10)
_ONE_MOV_PIN = const(1 << 20)
_SET_COUNT_SHIFT = const(26)
_FIRST_SET_PIN_SHIFT = const(5)
_PLACE_IN_PIO1 = const(2)  # in a program as `rp2.asm_pio` makes one


class Port:
    def __init__(self, board: "Board") -> None:
        self._board, self._chip = board, chip_of(board)
        self._interrupt = Interrupt(self._chip)
        self._feeds_watchdog = True
        self._words: Any = None
        self._kept_words = kept_trips.new_words()
        self._weakly_pulled: list[int] = []
        self._loop = 0  # the place of the dead-man's last instruction
        # Any reset but a soft one stops the dead-man. Power-on and the RUN pin clear the scratch registers.
        timed_out = mem32[self._watchdog(port_layout.WATCHDOG_REASON)] & port_layout.TIMED_OUT
        if mem32[self._chip.pio_address] & port_layout.RUN_DEAD_MAN:
            self.reset_cause = "a soft reset"
        elif timed_out and mem32[self._watchdog(port_layout.WATCHDOG_MARK)] == port_layout.STARTED_BY_WDT:
            self.reset_cause = "a watchdog reset"
        else:
            self.reset_cause = "a reset" if self.kept().found else "power-on"
        self.stop()

    def kept(self) -> kept_trips.KeptTrips:
        scratch = [mem32[self._watchdog(port_layout.WATCHDOG_SCRATCH + word)] for word in range(layout.KEPT_SIZE)]
        fence = self._chip.heap_end_address - port_layout.FENCE_BYTES
        return kept_trips.KeptTrips(scratch, bytes_at(fence, layout.KEPT_CAUSES_SIZE * table_layout.WORD_BYTES))

    def start(self, sensing: "array[int]", table: "array[int]") -> None:
        self._set_up_inputs(sensing)
        self._words = port = memoryview(sensing)[sensing[layout.SENSING_PORT] :]
        self._start_dead_man()
        sensing[layout.SENSING_TABLE_ADDRESS] = addressof(table)
        port[port_layout.PORT_SENSING_ADDRESS] = addressof(sensing)
        port[port_layout.PORT_KEPT_ADDRESS] = addressof(self._kept_words)
        port[port_layout.PORT_PERIOD_ADDRESS] = self._interrupt.period_address
        if not self._feeds_watchdog:
            port[port_layout.PORT_WATCHDOG_COUNTS] = 0
        if self._board.led_note:
            port[port_layout.PORT_OUTPUT_LINES] &= ~(1 << self._chip.led_gpio)
            port[port_layout.PORT_PLAIN_PAD_LINES] &= ~(1 << self._chip.led_gpio)
        if port[port_layout.PORT_SPARE_OUTPUTS]:
            from cellwarden.ports.rp2.spare_outputs import follow

            tick.follow_spare_outputs = follow
        now_us = mem32[self._chip.microseconds_address]
        sensing[layout.SENSING_TICK_BEGAN_US] = (now_us + (1 << 31)) % (1 << 32) - (1 << 31)  # as a signed word
        self._start_watchdog()
        self._interrupt.start(tick.tick, addressof(port), sensing)
        self.ticks_through_writes = not self._interrupt.caveat

    def stop(self) -> None:
        self._stop_tick()
        outputs = self._board.outputs
        for gate in ("do", "co"):
            address, _, off = pad(self._board, gate)
            mem32[address] = off
            if self._chip.pad_isolation_address:  # until this is cleared, the pin does not follow its pad
                isolation = self._chip.pad_isolation_address + outputs[gate] * table_layout.WORD_BYTES
                mem32[isolation + port_layout.CLEAR_BITS_ALIAS] = port_layout.ISOLATED
        rest(self._board)
        if "shift_data" in outputs:  # fill the register with zeros
            Pin(outputs["shift_data"]).off()
            for pin in [Pin(outputs["shift_clock"])] * engine.MOST_CELLS + [Pin(outputs["shift_latch"])]:
                pin.on()
                pin.off()

    def pause(self, cause: int) -> None:
        self._stop_tick()
        tick.turn_all_off(addressof(self._words), cause)

    def resume(self) -> None:
        self._follow_clock()
        self._start_watchdog()
        self._interrupt.resume()

    def forget_old_arrays(self) -> None:
        self._interrupt.wipe_stack()

    def leave_watchdog(self) -> None:
        self._feeds_watchdog = False
        if self._words:
            self._words[port_layout.PORT_WATCHDOG_COUNTS] = 0

    def cut_gates(self) -> None:
        """The next tick does that, and without one the dead-man."""

    def let_tick_run(self) -> None:
        sleep_ms(1)

    def gates_on(self) -> "int | None":
        gates = 0
        for place, gate in enumerate(("co", "do")):
            status = mem32[self._chip.gpio_bank_address + self._board.outputs[gate] * port_layout.GPIO_BYTES]
            level = status >> port_layout.STATUS_LEVEL_SHIFT & 1
            if status >> port_layout.STATUS_DRIVEN_SHIFT & 1 and level != self._board.idle_level(gate):
                gates |= 1 << place
        return gates

    def tick_hz(self) -> int:
        return 1_000_000 // layout.TICK_US

    def caveats(self, values: "dict[str, float]") -> "list[str]":
        notes = [note for note in (self._board.led_note, self._interrupt.caveat) if note]
        if freq() < _MEASURED_HZ:
            megahertz = freq() // 1_000_000
            notes.append("the short-circuit time is not guaranteed: the clock runs at %d MHz, and not 125" % megahertz)
        for gpio in self._weakly_pulled:
            notes.append("erratum E9: GPIO %d can read high when open, unless it has 8.2 kOhm or less to ground" % gpio)
        return notes

    def _set_up_inputs(self, sensing: "array[int]") -> None:
        # MicroPython would wait without end for an ADC that it had to turn on itself, and that never became ready.
        mem32[self._chip.adc_address] = port_layout.ENABLE_ADC
        slots = range(sensing[layout.SENSING_CURRENT_SLOT], sensing[layout.SENSING_PINS], layout.SLOT_SIZE)
        for gpio in {sensing[slot + layout.SLOT_GPIO] for slot in slots}:
            ADC(gpio)
        self._weakly_pulled = []
        pin = sensing[layout.SENSING_PINS]
        while sensing[pin + layout.PIN_LINE]:
            gpio, is_pulled_up = sensing[pin + layout.PIN_GPIO], sensing[pin + layout.PIN_IS_PULLED_UP]
            if sensing[pin + layout.PIN_LINE] != layout.SHORT_CUT_LINE:
                Pin(gpio, Pin.IN, Pin.PULL_UP if is_pulled_up else Pin.PULL_DOWN)
                if self._chip.has_weak_pull_downs and not is_pulled_up:
                    self._weakly_pulled.append(gpio)
            pin += layout.PIN_SIZE

    def _start_watchdog(self) -> None:
        if self._feeds_watchdog:
            WDT(timeout=port_layout.TIMEOUT_MS)

    def _stop_tick(self) -> None:
        """With no tick to feed it, the watchdog would cut a sleep short, or get in the way of a repair."""
        self._interrupt.stop()
        if self._feeds_watchdog:
            control = self._watchdog(port_layout.WATCHDOG_CONTROL)
            mem32[control + port_layout.CLEAR_BITS_ALIAS] = port_layout.ENABLE_WATCHDOG

    def _watchdog(self, word: int) -> int:
        return self._chip.watchdog_address + word * table_layout.WORD_BYTES

    def _set_dead_man(self, word: int, value: int) -> None:
        mem32[self._words[port_layout.PORT_DEAD_MAN_ADDRESS] + word * table_layout.WORD_BYTES] = value

    def _follow_clock(self) -> None:
        """Keep the dead-man's step and the patience with the ADC as long as they should be, at today's clock rate."""
        divider = freq() // 1000 * port_layout.STEP_US // 1000 << _DIVIDER_SHIFT
        self._set_dead_man(port_layout.DEAD_MAN_DIVIDER, divider)
        self._words[port_layout.PORT_DEAD_MAN_DIVIDER] = divider
        self._words[port_layout.PORT_ADC_POLLS] = adc_polls(freq())

    def _start_dead_man(self) -> None:
        port, outputs = self._words, self._board.outputs
        spares = list(self._board.description.get("spare_outputs", {}).values())
        program = [port_layout.DROP_GATES, port_layout.DROP_SPARES] if spares else [port_layout.DROP_GATES]
        if not self._loop:
            # Have MicroPython set the instructions aside, so that the radio's driver and other programs go elsewhere.
            reserved: Any = [bytearray(2 * (len(program) + 1)), -1, -1, -1, 0, 0, None, None, None]
            PIO(1).add_program(reserved)
            self._loop = reserved[_PLACE_IN_PIO1] + len(program)
        first = self._loop - len(program)
        program.append(port_layout.COUNT_DOWN | self._loop)
        address = self._chip.pio_address + (port_layout.PIO_PROGRAM + first) * table_layout.WORD_BYTES
        for place, instruction in enumerate(program):
            mem32[address + place * table_layout.WORD_BYTES] = instruction

        execution = _OPTIONAL_SIDE_SET | self._loop << _WRAP_FROM_SHIFT | first << _WRAP_TO_SHIFT
        pins = _ONE_SIDE_SET_PIN | outputs["do"] << _SIDE_SET_PIN_SHIFT | _ONE_MOV_PIN | outputs["co"]
        if spares:
            pins |= len(spares) << _SET_COUNT_SHIFT | min(spares) << _FIRST_SET_PIN_SHIFT
        jump_to_loop = self._loop  # a plain jump is its address and nothing else
        self._follow_clock()
        self._set_dead_man(port_layout.DEAD_MAN_EXECUTION, execution)
        self._set_dead_man(port_layout.DEAD_MAN_PINS, pins)
        self._set_dead_man(port_layout.DEAD_MAN_INSTRUCTION, port_layout.DROP_GATES)
        self._set_dead_man(port_layout.DEAD_MAN_INSTRUCTION, jump_to_loop)
        mem32[self._chip.pio_address + port_layout.SET_BITS_ALIAS] = port_layout.RUN_DEAD_MAN

        port[port_layout.PORT_DEAD_MAN_REWIND] = jump_to_loop
        port[port_layout.PORT_PROGRAM_ADDRESS] = address
        port[port_layout.PORT_DEAD_MAN_EXECUTION] = execution
        port[port_layout.PORT_DEAD_MAN_INSTRUCTION] = program[-1]
        port[port_layout.PORT_DEAD_MAN_PINS] = pins
