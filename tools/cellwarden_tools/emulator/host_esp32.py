"""The ESP32 of a `HostBoard`. Its tick takes no time, and comes on a steady clock."""

from typing import TYPE_CHECKING, Any

from cellwarden.board import layout
from cellwarden.ports.esp32 import port_layout, words
from cellwarden_tools.emulator.esp32_registers import GPIO, SENS, Esp32Registers
from cellwarden_tools.emulator.host_chip import SENSING_ADDRESS, Clock, Registers, copy_of_tick

if TYPE_CHECKING:
    from cellwarden_tools.emulator.host_board import HostBoard

_PORT = 0x20020000  # where its words seem to lie


class HostEsp32:
    def __init__(self, host: "HostBoard") -> None:
        self._host, self.clock, board = host, Clock(), host.board
        host.period_us[0] += port_layout.DRIFT_US
        host.sensing[layout.SENSING_STALL_LIMIT_US] = 2 * layout.TICK_US
        self.registers = chip = Esp32Registers(board, host.surroundings, lambda: self.clock.nanos / 1000)
        chip.conversion_us, chip.on_level = 0.0, self._pin_moved
        self._direct = {gpio: name for name, gpio in board.outputs.items() if name in ("co", "do", "heartbeat")}
        for name, gpio in board.outputs.items():  # as `ports.rest` leaves them
            chip.set_up_output(gpio, board.idle_level(name) ^ (name in ("fault", "power_hold")))
        for gpio in board.mux + board.balance:
            chip.set_up_output(gpio, 0)
        self.port = words.build(board, host.sensing, host.plan.table, chip.read)
        self.port[port_layout.PORT_SENSING_ADDRESS] = SENSING_ADDRESS
        self.port[port_layout.PORT_DEEPEST_STACK], self.port[port_layout.PORT_FEEDS_WATCHDOG] = 12_000, 1
        self.devices: dict[int, Any] = {_PORT: self.port, SENS: self._block(SENS), GPIO: self._block(GPIO)}
        self.stack_in_use = 0  # bytes, as the tick begins
        self.watchdog_fed_at_us = 0.0
        self.rtc_memory = b""
        self.code = copy_of_tick(board.port, host.pointer)
        self.code.stack_use = lambda: self.stack_in_use
        self._callback = self.code.make_tick(_PORT, lambda: round(host.now_us), self._feed_watchdog, self._keep)

    def tick(self) -> None:
        self._callback(None)

    def _feed_watchdog(self) -> None:
        self.watchdog_fed_at_us = self._host.now_us

    def _keep(self, kept: Any) -> None:
        self.rtc_memory = bytes(kept)

    def _block(self, base: int) -> Registers:
        chip = self.registers
        return Registers(
            lambda word: chip.read(base + 4 * word), lambda word, value: chip.write(base + 4 * word, value)
        )

    def _pin_moved(self, gpio: int, level: int) -> None:
        if name := self._direct.get(gpio):
            self._host.drive(name, level != self._host.board.idle_level(name))
