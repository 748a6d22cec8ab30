"""The host's end of the emulated USB serial port."""

from rp2040py.peripherals.usb import RPUSBController
from rp2040py.usb.cdc import USBCDC


class Console:
    """Bytes to and from the board.

    rp2040py answers an idle read with an empty packet, and the interrupts that follow slow the
    board down. A real host stays silent, so reads are held here until there is data.
    """

    def __init__(self, usb: RPUSBController) -> None:
        self.received = bytearray()
        self.connected = False
        self._usb = usb
        self._unsent = bytearray()
        self._held_read: tuple[int, int] | None = None
        self._port = USBCDC(usb)
        self._port.on_serial_data = self.received.extend
        self._port.on_device_connected = self._connect
        self._control_read, usb.on_endpoint_read = usb.on_endpoint_read, self._read
        self._reset_port, usb.on_reset = usb.on_reset, self._disconnect

    def write(self, data: bytes) -> None:
        self._unsent += data
        self._deliver()

    def _connect(self) -> None:
        self.connected = True

    def _disconnect(self) -> None:
        self.connected = False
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
