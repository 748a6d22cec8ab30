"""Hand a line to a stream without waiting for that stream.

Each sender has `send(line, end)`, which goes on from the buffer's position towards `end`, and gives the milliseconds
until it is worth another try. The line's length must be a multiple of its `unit`.
"""

import select
import sys
from time import ticks_diff, ticks_ms, ticks_us

import machine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from io import BytesIO
    from typing import Any

_PACKET_BYTES = 64
_SENDING_ADDRESS, _PACKET_WAITS = 0x50100090, 1 << 10  # EP2_IN_BUFFER_CONTROL and AVAILABLE, on either Pico
_FRAME_NUMBER_ADDRESS, _FRAME_US = 0x50110048, 1200  # SOF_RD, and a little more than one frame
_PATIENCE_US = 2500  # a host that is reading takes a packet in every millisecond
_LONGEST_US = 8500
_NOT_READING_MS = 50
_UART_PIECE_BYTES = 256
_UART_BUSY_MS = 4
_PIECE_BYTES, _PIECES_MS = 4, 4  # at 9600 baud, one piece takes that long


class Usb:
    """A Pico's. A write waits for up to 500 ms unless all of it fits, and a poll tells only that one byte does.

    On a suspended bus, as with the cable pulled, it tells not even that. So a packet is written only while frames come,
    and once the host has taken the last. All of a line goes in one call if the host is quick enough, so that nothing
    which the program prints breaks into it.
    """

    unit = _PACKET_BYTES

    def __init__(self) -> None:
        self._poll, self._packet = select.poll(), bytearray(_PACKET_BYTES)
        self._poll.register(sys.stdout, select.POLLOUT)

    def send(self, line: "BytesIO", end: int) -> int:
        poll, write, packet, registers = self._poll.ipoll, sys.stdout.buffer.write, self._packet, machine.mem32
        began, frame = ticks_us(), registers[_FRAME_NUMBER_ADDRESS]
        while True:
            is_late = ticks_diff(ticks_us(), began) > _FRAME_US
            if registers[_FRAME_NUMBER_ADDRESS] != frame:
                break
            if is_late:
                return _NOT_READING_MS
        written_at = now = ticks_us()
        left = end - line.tell()
        while left > 0 and ticks_diff(now, began) < _LONGEST_US:
            is_taken = not registers[_SENDING_ADDRESS] & _PACKET_WAITS
            for _ in poll(0):
                if is_taken:
                    left -= line.readinto(packet)
                    write(packet)
                    written_at = now
            now = ticks_us()
            if ticks_diff(now, written_at) > _PATIENCE_US:
                return _NOT_READING_MS
        return 0


class Uart:
    """Once it is idle, its whole buffer is free. Only its `repr` tells how large that is."""

    unit = 1

    def __init__(self, uart: "Any") -> None:
        self._uart, self._room = uart, _PACKET_BYTES  # an ESP32's driver needs some of its buffer for each write
        if sys.platform == "rp2":
            self._room = max(int(repr(uart).split("txbuf=")[1].split(",")[0]), _PACKET_BYTES)

    def send(self, line: "BytesIO", end: int) -> int:
        if self._uart.txdone():
            stop = min(end, line.tell() + self._room)
            while line.tell() < stop:
                self._uart.write(line.read(min(stop - line.tell(), _UART_PIECE_BYTES)))
        return _UART_BUSY_MS


class AnyStream:
    """It cannot say what it takes at once, so it gets little at a time."""

    unit = 1

    def __init__(self, stream: "Any", piece_bytes: int = _PIECE_BYTES) -> None:
        self._stream, self._piece_bytes = stream, piece_bytes

    def send(self, line: "BytesIO", end: int) -> int:
        began = ticks_ms()
        while line.tell() < end and ticks_diff(ticks_ms(), began) < _PIECES_MS:
            self._stream.write(line.read(min(end - line.tell(), self._piece_bytes)))
        return 0


def sender_for(stream: "Any") -> "Usb | Uart | AnyStream":
    """None stands for USB."""
    if stream is None or stream is sys.stdout:
        paced: Any = sys.modules.get("cellwarden.repl.paced")  # an ESP32's, which lets the tick run while it waits
        return AnyStream(paced.stream, sys.maxsize) if paced else Usb()
    return Uart(stream) if hasattr(stream, "txdone") and "txbuf=" in repr(stream) else AnyStream(stream)
