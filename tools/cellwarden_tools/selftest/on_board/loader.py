"""Stop the installed protector, and make a folder in RAM for the self-test's modules. Nothing here writes to flash.

This runs as a program at the raw REPL, so its names are those of `__main__`.
"""

import builtins
import gc
import io
import sys
from binascii import a2b_base64

import machine
import vfs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_FOLDER = "/selftest"
_PATIENCE_MS = 15_000
_IS_FILE, _IS_FOLDER, _NO_SUCH_FILE = 0x8000, 0x4000, 2
_ASKS_FOR_BUFFER_SIZE, _READ_BYTES = 11, 240
files: "dict[str, list[bytes]]" = {}  # each in pieces, since the heap may have no gap for a whole one
restore: "Callable[[], object]" = int  # the host puts a function here that gives the user's own trips back
_timer = machine.Timer(-1 if sys.platform == "rp2" else 1)


class _File(io.IOBase):
    def __init__(self, pieces: "list[bytes]") -> None:
        self._pieces, self._piece = pieces, io.BytesIO(b"")

    def readinto(self, buffer: "Any") -> int:
        """An import takes a short read for the end of the file."""
        count: int = self._piece.readinto(buffer)
        if count < len(buffer) and self._pieces:
            self._piece = io.BytesIO(self._pieces.pop(0))
            gc.collect()  # so that small objects take the last piece's place, and leave the large gaps to the tick
            count += self._piece.readinto(memoryview(buffer)[count:])
        return count

    def ioctl(self, request: int, argument: int) -> int:
        return _READ_BYTES if request == _ASKS_FOR_BUFFER_SIZE else 0


class _InRam:
    """A file system that gives each file out once."""

    def mount(self, is_read_only: bool, is_new: bool) -> None:
        pass

    def umount(self) -> None:
        pass

    def stat(self, path: str) -> "tuple[int, ...]":
        if path in files:
            return (_IS_FILE,) + (0,) * 9
        if any(name.startswith(path + "/") for name in files):
            return (_IS_FOLDER,) + (0,) * 9
        raise OSError(_NO_SUCH_FILE)

    def open(self, path: str, mode: str) -> "Any":
        return _File(files.pop(path))


def restart(timer: object = None) -> None:
    try:
        restore()
    finally:
        machine.reset()


def stay() -> None:
    """The host calls this before each step. If it falls silent, the board restarts, and protects again."""
    _timer.init(mode=machine.Timer.ONE_SHOT, period=_PATIENCE_MS, callback=restart)


def receive(path: str, piece: bytes) -> None:
    stay()
    files.setdefault(path, []).append(a2b_base64(piece))
    gc.collect()  # or the pieces would lie scattered over the whole heap


def set_installed_firmware_aside() -> None:
    stay()
    supervisor: Any = sys.modules.get("cellwarden.supervisor")
    if hasattr(supervisor, "port"):
        supervisor.port.stop()
    if guarded := sys.modules.get("cellwarden.guarded"):
        setattr(builtins, "__import__", guarded.original_import)  # noqa: B010 (mypy refuses the assignment)
    for name in ("machine", "umachine", "rp2"):
        sys.modules.pop(name, None)
    globals().update(sys=__import__("sys"), machine=__import__("machine"), rp2=None)
    if sys.platform == "esp32":  # its watchdog cannot be stopped
        machine.WDT(timeout=3_600_000)
    for name in [name for name in sys.modules if name.startswith("cellwarden")]:
        if "guarded." in name or "guarded_" in name:  # any reference to such a stand-in would keep all the rest alive
            sys.modules[name].__dict__.clear()
        del sys.modules[name]
    globals().pop("cellwarden", None)
    gc.collect()
    vfs.mount(_InRam(), _FOLDER)
    sys.path[:] = [_FOLDER, ".frozen"]
