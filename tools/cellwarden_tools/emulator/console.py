"""The host's end of the emulated USB serial port."""

from rp2040py.peripherals.usb import INTR_DEV_SOF, SOF_RD, RPUSBController
from rp2040py.usb.cdc import USBCDC

_FRAME_NS = 1_030_000  # not quite 1 ms, or each frame might fall into a tick
_MOST_FRAMES_LEFT_OUT = 100
_FIRST_FRAMES = 32
_FRAME_NUMBERS = 2048


class Console:
    """Bytes to and from the board.

    rp2040py answers an idle read with an empty packet, and the interrupts that follow slow the
    board down. A real host stays silent, so reads are held here until there is data.

    A real host also begins a frame each millisecond. MicroPython counts 16 of those before it sends what was printed
    while no host was there. Until those are safely past, a busy processor gets fewer here, since a garbage collection
    within them can otherwise hang the port. Later it gets each: TinyUSB keeps some packets back until the next frame.
    """

    def __init__(self, usb: RPUSBController) -> None:
        self.received = bytearray()
        self.connected = False
        self._usb = usb
        self._unsent = bytearray()
        self._frame_number = self._frames_left_out = self._frames_given = 0
        self._held_read: tuple[int, int] | None = None
        self._port = USBCDC(usb)
        self._port.on_serial_data = self.received.extend
        self._port.on_device_connected = self._connect
        self._control_read, usb.on_endpoint_read = usb.on_endpoint_read, self._read
        self._reset_port, usb.on_reset = usb.on_reset, self._disconnect
        self._read_register, usb.read_uint32 = usb.read_uint32, self._watch_frame_number
        self._frame = usb.rp2040.clock.create_alarm(self._begin_frame)

    def write(self, data: bytes) -> None:
        self._unsent += data
        self._deliver()

    def _connect(self) -> None:
        self.connected, self._frames_given = True, 0
        self._frame.schedule(_FRAME_NS)

    def _begin_frame(self) -> None:
        self._frame.schedule(_FRAME_NS)
        self._frame_number = (self._frame_number + 1) % _FRAME_NUMBERS
        self._frames_left_out += 1
        is_safe = self._frames_given > _FIRST_FRAMES or self._usb.rp2040.core.waiting
        if is_safe or self._frames_left_out > _MOST_FRAMES_LEFT_OUT:
            self._frames_left_out = 0
            self._frames_given += 1
            self._usb._int_raw |= INTR_DEV_SOF
            self._usb.check_interrupts()

    def _watch_frame_number(self, offset: int) -> int:
        """Reading the frame's number ends its interrupt."""
        if offset != SOF_RD:
            return int(self._read_register(offset))
        self._usb._int_raw &= ~INTR_DEV_SOF
        self._usb.check_interrupts()
        return self._frame_number

    def _disconnect(self) -> None:
        self.connected = False
        self._frame.cancel()
        self._held_read = None
        self._unsent.clear()
        if self._reset_port:
            self._reset_port()

    def _read(self, endpoint: int, size: int) -> None:
        if endpoint == 0 and self._control_read:
            self._control_read(endpoint, size)
        else:
            self._held_read = (endpoint, size)
            self._deliver()

    def _deliver(self) -> None:
        if self._held_read and self._unsent:
            (endpoint, size), self._held_read = self._held_read, None
            packet = self._unsent[:size]
            del self._unsent[:size]
            self._usb.endpoint_read_done(endpoint, packet)
