"""Serve an emulated board's REPL on a local TCP port and, where the system has them, a pseudo-terminal."""

import select
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from cellwarden_tools.device.report_lines import OPENING
from cellwarden_tools.emulator.chip import Chip
from cellwarden_tools.errors import UserError

if TYPE_CHECKING:
    from cellwarden_tools.emulator.pseudo_terminal import PseudoTerminal

SLICE_US = 500
_STUCK_S = 2.0  # a client that takes nothing for so long is dropped
_SILENCE_S = 0.05


class Server:
    """Several clients at once. The board keeps running between clients, as a real one does.

    Each client gets what the board prints. But while a watcher only listens, whoever last typed is spared the lines of
    `cellwarden.report()`, which would upset mpremote.
    """

    def __init__(self, port: int) -> None:
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except (OSError, OverflowError) as error:
            raise UserError(f"cannot listen on port {port} ({error}): give another --port, or 0 for any") from None
        self.url = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"
        self._clients: list[socket.socket] = []
        self._typist: socket.socket | PseudoTerminal | None = None
        self._held = b""  # printed text that may be the beginning of a report's line
        self._printed_at = 0.0
        self.terminal: PseudoTerminal | None = None
        if sys.platform != "win32":
            from cellwarden_tools.emulator import pseudo_terminal

            self.terminal = pseudo_terminal.PseudoTerminal()

    @property
    def usage(self) -> str:
        """The command that reaches the REPL. mpremote's interactive console cannot use a socket."""
        if self.terminal:
            return f"mpremote connect {self.terminal.path} resume repl"
        return f'mpremote connect {self.url} resume exec "import cellwarden; cellwarden.help()"'

    def serve(
        self, chip: Chip, keep_going: Callable[[], bool] = lambda: True, run: Callable[[int], object] | None = None
    ) -> None:
        """`run` lets so many microseconds pass, in place of the chip's own."""
        try:
            while keep_going():
                began = time.monotonic()
                (run or chip.run)(SLICE_US)
                # A board that only sleeps would race ahead of the wall clock.
                self.exchange(chip, max(SLICE_US / 1e6 - (time.monotonic() - began), 0))
        finally:
            self.close()

    def unplug(self) -> None:
        """Pull the cable. Any thread may call this."""
        for client in list(self._clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        for client in list(self._clients):
            self._hang_up(client)
        self._listener.close()
        if self.terminal:
            self.terminal.close()

    def exchange(self, chip: Chip, timeout: float = 0.0) -> None:
        """Pass on what the board has printed, and what has been typed."""
        self._pass_on(bytes(chip.console.received))
        chip.console.received.clear()
        watched: list[Any] = [self._listener, *self._clients, *([self.terminal] if self.terminal else [])]
        readable = select.select(watched, [], [], timeout)[0]
        if self.terminal and (keys := self.terminal.read()):
            self._typist = self.terminal
            chip.console.write(keys)
        for client in [client for client in self._clients if client in readable]:
            try:
                if not (keys := client.recv(65536)):
                    raise ConnectionResetError
                self._typist = client
                chip.console.write(keys)
            except OSError:
                self._hang_up(client)
        if self._listener in readable:
            self._clients.append(client := self._listener.accept()[0])
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.settimeout(_STUCK_S)

    def _pass_on(self, printed: bytes) -> None:
        has_watcher = any(client is not self._typist for client in self._clients)
        for_typist = self._without_reports(printed) if has_watcher and self._typist else printed
        if self.terminal:
            self.terminal.write(for_typist if self._typist is self.terminal or not self._clients else b"")
        for client in list(self._clients):
            try:
                client.sendall(for_typist if client is self._typist else printed)
            except OSError:
                self._hang_up(client)

    def _without_reports(self, printed: bytes) -> bytes:
        if printed:
            self._printed_at = time.monotonic()
        text, kept = self._held + printed, b""
        while True:
            before, opening, rest = text.partition(OPENING)
            kept += before
            if not opening or b"\n" not in rest:
                break
            text = rest.partition(b"\n")[2]
        self._held = opening + rest
        if not opening and time.monotonic() - self._printed_at < _SILENCE_S:
            begun = next(size for size in range(len(OPENING), -1, -1) if kept.endswith(OPENING[:size]))
            kept, self._held = kept[: len(kept) - begun], OPENING[:begun]
        return kept

    def _hang_up(self, client: socket.socket) -> None:
        client.close()
        self._clients.remove(client)
        if self._typist is client:
            self._typist, self._held = None, b""
