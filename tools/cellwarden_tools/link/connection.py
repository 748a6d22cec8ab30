"""A raw REPL on a board, opened without resetting it."""

import errno
import json
import logging
import os
import struct
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from functools import partial
from io import StringIO
from typing import Any

from mpremote.transport import TransportError, TransportExecError
from mpremote.transport_serial import SerialTransport
from serial.tools.list_ports import comports

from cellwarden_tools.errors import UserError

_LOG = logging.getLogger(__name__)
_SENT, _RECEIVED = "to the board:  ", "from the board:"
_LONGEST_LOGGED_LINE = 400
_PATIENCE_S = 120  # without its C accelerator, an emulated board is some thirty times slower than a real one
_RECONNECT_PAUSE_S = 0.5
_ANSWER_S, _SOCKET_ANSWER_S = 10, 30
_LOOK_S = 0.005
_MOST_BYTES_IN_A_READ = 65536
_TRY_S = 2  # for one try at the raw REPL
_PAUSE_REPORTS = b"for _ in [__import__('sys').modules.get('cellwarden.repl.streaming')]:\n if _: _.paused = %s"
_IN_STEP = b"in step\r\n\x04\x04"
_IMPORTS = "import sys, ujson as json"  # by that name, the board does not first search its flash for it
_STREAM = "getattr(sys.modules.get('cellwarden.repl.paced'), 'stream', sys.stdout)"  # an ESP32 must print slowly


class LinkLost(UserError):
    """The board is not there, or stopped answering."""


def find_port() -> str:
    ports = sorted(port.device for port in comports() if port.vid is not None)
    if not ports:
        raise LinkLost("no board is on any USB port: plug one in, or give --port")
    if len(ports) > 1:
        raise UserError(f"several boards are plugged in: choose with --port, from {', '.join(ports)}")
    return str(ports[0])


def _refuse_forbidden_port(port: str) -> None:
    """mpremote gives one message for every port that it cannot open, so ask the system for the cause."""
    if sys.platform == "win32":  # there, a port that is in use is forbidden too
        return
    import grp

    try:
        os.close(os.open(port, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK))
    except OSError as error:
        if error.errno == errno.EACCES:
            number = os.stat(port).st_gid
            group = next((each.gr_name for each in grp.getgrall() if each.gr_gid == number), str(number))
            raise UserError(
                f"you may not open {port}, which belongs to the group {group}: "
                f"run `sudo usermod -aG {group} $USER`, then log out and in again"
            ) from None


def _log(direction: str, said: str | bytes) -> None:
    """For `--verbose`. Control characters are written as escapes, so that a board cannot steer the terminal."""
    if _LOG.isEnabledFor(logging.DEBUG):
        for line in (said.encode() if isinstance(said, str) else said).splitlines():
            shown, more = repr(line[:_LONGEST_LOGGED_LINE])[2:-1], len(line) - _LONGEST_LOGGED_LINE
            _LOG.debug("%s %s%s", direction, shown, f" ... and {more} more bytes" if more > 0 else "")


def wrap(source: str, values: dict[str, Any]) -> str:
    """A program that prints `result` as JSON. Values travel in a bytes literal, so text is never read as code."""
    packed = json.dumps(values, ensure_ascii=False).encode()
    return (
        f"def _cellwarden():\n {_IMPORTS}\n scope = json.loads({packed!r})\n exec({source!r}, scope)\n"
        f" json.dump(scope.get('result'), {_STREAM})\n print()\n_cellwarden()"
    )


class Connection:
    """With `listening`, nothing is sent and no program is interrupted, until `interrupt` is called."""

    def __init__(self, port: str | None, listening: bool = False) -> None:
        self.port = port or find_port()
        self._listening = listening
        self._open()

    def _open(self) -> None:
        _LOG.debug("opening %s", self.port)
        try:
            with self._guard(
                "no board is on {port} ({error}): check the cable and --port, and close other programs that use it"
            ):
                # A real port keeps this timeout: on Windows each change reprograms it, which garbles bytes.
                self.transport = SerialTransport(self.port, baudrate=115200, timeout=self._answer_s)
                self.transport.is_pty = False  # or mpremote would wait that long for each byte, past its own limits
                # Its limits count from the last byte, and a board that keeps restarting never falls silent.
                self.transport.read_until = partial(self.transport.read_until, timeout_overall=2 * _PATIENCE_S)
        except LinkLost:
            _refuse_forbidden_port(self.port)
            raise
        try:
            if not self._listening:
                self._enter_raw_repl()
        except LinkLost:
            self._close()
            raise

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            if not self._listening:
                self.transport.serial.write(b"\x03" + _PAUSE_REPORTS % b"False" + b"\x04")
                self.transport.exit_raw_repl()
                # A socket that is closed with bytes unread may lose those that it sent last.
                self.transport.read_until(1, b">>> ", timeout=2, timeout_overall=self._answer_s)
        self._close()

    def run(self, source: str, **values: Any) -> Any:
        """Run `source` with `values` as variables, and return what it leaves in `result`."""
        self.execute("import gc\ngc.collect()")  # on an ESP32, a collection in the middle of compiling is a stall
        given = [f"{name} = {value!r}" for name, value in values.items()]
        return json.loads(self.execute(wrap(source, values), "\n".join([*given, source.strip()])).splitlines()[-1])

    def execute(self, program: str, logged_as: str = "") -> bytes:
        _log(_SENT, logged_as or program)
        with self._guard("lost the board on {port} ({error}): check the cable, and try again"):
            printed, failure = self.transport.exec_raw(program, timeout=_PATIENCE_S)
        _log(_RECEIVED, bytes(printed + failure))
        if failure:
            reason = failure.decode(errors="replace").strip().splitlines()[-1]
            if "no module named 'cellwarden" in reason:
                raise UserError(f"the board on {self.port} has no cellwarden, or an older one: run `cellwarden flash`")
            raise UserError(f"the board on {self.port} says: {reason.partition(': ')[2] or reason}")
        return bytes(printed)

    def soft_reset(self) -> None:
        _LOG.debug("soft reset")
        with self._guard("the board on {port} did not come back from its reset: unplug it, and try again"):
            self.transport.serial.write(b"\x04")
            for marker in (b"soft reboot\r\n", b"raw REPL; CTRL-B to exit\r\n"):
                if not self.transport.read_until(1, marker, timeout=_PATIENCE_S).endswith(marker):
                    raise TransportError("no prompt")

    def hard_reset(self) -> None:
        """Only this stops an ESP32's watchdog. A `main.py` that keeps the prompt away is interrupted."""
        _LOG.debug("hard reset")
        with self._guard("the board on {port} did not come back from its reset: unplug it, and try again"):
            self.transport.exit_raw_repl()
            self.transport.read_until(1, b">>> ", timeout=self._answer_s)
            self.transport.serial.write(b"import machine; machine.reset()\r")
            self.transport.read_until(1, b"information.\r\n>>> ", timeout=None, timeout_overall=self._answer_s)
        self._enter_raw_repl()

    def start(self, program: str, first_words: bytes = b"") -> None:
        """Have the board run a program whose end is not awaited, as one that resets it. Its first words are."""
        _log(_SENT, program)
        with self._guard("lost the board on {port} ({error}): check the cable, and try again"):
            self.transport.exec_raw_no_follow(program)
            if first_words:
                self.transport.read_until(1, first_words, timeout=self._answer_s)

    def read(self, timeout_s: float) -> bytes:
        """What the board has printed, after waiting at most so long for any of it."""
        with self._guard("lost the board on {port} ({error}): check the cable, and try again"):
            serial, deadline = self.transport.serial, time.monotonic() + timeout_s
            while not serial.in_waiting and time.monotonic() < deadline:
                time.sleep(_LOOK_S)
            if self.port.startswith("socket://"):  # its `in_waiting` is at most 1, and single bytes are too slow
                serial.timeout = 0
                printed = serial.read(_MOST_BYTES_IN_A_READ)
                serial.timeout = self._answer_s
            else:
                printed = serial.read(serial.in_waiting)
        _log(_RECEIVED, printed)
        return bytes(printed)

    def write(self, keys: bytes) -> None:
        _log(_SENT, keys)
        with self._guard("lost the board on {port} ({error}): check the cable, and try again"):
            self.transport.serial.write(keys)

    def reconnect(self) -> None:
        """After a reset. A Pico's USB port goes away for a moment, and comes back under the same name."""
        self._close()
        deadline = time.monotonic() + self._answer_s
        while True:
            time.sleep(_RECONNECT_PAUSE_S)
            try:
                return self._open()
            except UserError:  # the system may also be late in giving the new port its permissions
                if time.monotonic() > deadline:
                    raise

    def interrupt(self) -> None:
        """Stop whatever program is running, and be ready for the next."""
        self._listening = False
        self._enter_raw_repl()

    @property
    def _answer_s(self) -> int:
        return _SOCKET_ANSWER_S if "://" in self.port else _ANSWER_S

    def _enter_raw_repl(self) -> None:
        """A board that is still starting loses what it is sent. Opening the port restarts most ESP32 boards."""
        _LOG.debug("interrupting the board's program, and entering its raw REPL")
        deadline = time.monotonic() + self._answer_s
        with self._guard("no MicroPython answers on {port}: install 1.26 or later from micropython.org"):
            while True:
                try:
                    self.transport.enter_raw_repl(soft_reset=False, timeout_overall=_TRY_S)
                    break
                except TransportError:
                    if time.monotonic() > deadline:
                        raise
            # A board that was only slow answers each try, and one that reports prints lines between. Pause those, read
            # past all of it, and leave the last prompt unread.
            self.transport.serial.write(_PAUSE_REPORTS % b"True" + b"\nprint('in', 'step')\x04")
            answer = self.transport.read_until(1, _IN_STEP, timeout=None, timeout_overall=self._answer_s)
            if not answer.endswith(_IN_STEP):
                raise TransportError("no prompt")

    def _close(self) -> None:
        """mpremote lets go of RTS before DTR, or else Windows resets an ESP32. An unplugged port refuses that."""
        try:
            self.transport.close()
        except OSError:
            self.transport.serial.close()

    @contextmanager
    def _guard(self, message: str) -> Iterator[None]:
        try:
            with redirect_stdout(StringIO()):  # mpremote prints what it did not expect
                yield
        except (TransportError, TransportExecError, OSError, ValueError, struct.error) as error:
            raise LinkLost(message.format(port=self.port, error=" ".join(str(error).split()))) from None
