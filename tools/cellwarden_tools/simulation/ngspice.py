"""A transient run in libngspice that can be paused, read and changed.

The library calls back from a thread of its own. That thread and the caller take turns, so only one runs at a time.
"""

import atexit
import ctypes
import ctypes.util
import os
import shutil
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from ctypes import CFUNCTYPE, POINTER, c_bool, c_char_p, c_double, c_int, c_void_p
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any

from cellwarden_tools.errors import UserError

EDGE_S = 1e-6  # a source takes this long to reach a new value
_LONGEST_STEP_S = 100e-6
_END_S = 1e4
_HOMEBREW = ("/opt/homebrew", "/usr/local", "/home/linuxbrew/.linuxbrew")
_LIBRARIES = ("lib/libngspice.so.0", "lib/libngspice.0.dylib", "lib/libngspice.dylib", "Library/bin/ngspice.dll")
_REMEDY = "install ngspice and libngspice0 (Debian, Ubuntu), or ngspice (Homebrew, conda-forge)"


class _Value(ctypes.Structure):
    _fields_ = (("name", c_char_p), ("real", c_double), ("imaginary", c_double), ("flags", c_bool * 2))


class _Values(ctypes.Structure):
    _fields_ = (("count", c_int), ("index", c_int), ("values", POINTER(POINTER(_Value))))


_running: "Transient | None" = None  # the library has one circuit per process


def _prefixes() -> list[Path]:
    """Conda's and Homebrew's folders, which the system's loader does not search."""
    named = [os.environ.get(name) for name in ("CONDA_PREFIX", "HOMEBREW_PREFIX")]
    return [Path(each) for each in (*named, sys.prefix, sys.base_prefix, *_HOMEBREW) if each]


def find_program() -> str:
    """The path of the program. Raises UserError if there is none."""
    folders = os.pathsep.join(str(prefix / each) for prefix in _prefixes() for each in ("bin", "Library/bin"))
    if found := shutil.which("ngspice") or shutil.which("ngspice", path=folders):
        return found
    raise UserError(f"the program ngspice is not installed: {_REMEDY}")


def find_library() -> ctypes.CDLL:
    """The first shared library that loads, not yet started. Raises UserError if there is none."""
    system = ctypes.util.find_library("ngspice") or "libngspice.so.0"
    for name in (system, *(str(prefix / each) for prefix in _prefixes() for each in _LIBRARIES)):
        with suppress(OSError):
            return ctypes.CDLL(name)
    raise UserError(f"a circuit needs ngspice's shared library: {_REMEDY}")


@cache
def library() -> Any:
    found: Any = find_library()

    def callback(method: str, *parameters: Any) -> Any:
        return CFUNCTYPE(c_int, *parameters)(lambda *given: getattr(_running, method, lambda *_: 0)(*given) or 0)

    found.callbacks = (  # the library holds only their addresses
        callback("_printed", c_char_p, c_int, c_void_p),
        callback("_ignored", c_char_p, c_int, c_void_p),
        callback("_ended", c_int, c_bool, c_bool, c_int, c_void_p),
        callback("_solved", c_void_p, c_int, c_int, c_void_p),
        callback("_ignored", c_void_p, c_int, c_void_p),
        callback("_thread_changed", c_bool, c_int, c_void_p),
        callback("_source", POINTER(c_double), c_double, c_char_p, c_int, c_void_p),
        callback("_choose_step", c_double, POINTER(c_double), c_double, c_int, c_int, c_int, c_void_p),
    )
    found.ngSpice_Init(*found.callbacks[:6], None)
    found.ngSpice_Init_Sync(found.callbacks[6], found.callbacks[6], found.callbacks[7], ctypes.byref(c_int(0)), None)
    atexit.register(lambda: _running.close() if _running else None)
    return found


class Transient:
    """`sources` gives the first volts of nets that the caller drives. `on_step` runs after each accepted step."""

    def __init__(self, netlist: str, sources: dict[str, float]) -> None:
        global _running
        self._library = library()
        if _running:
            _running.close()
        _running = self
        self.time = self.changed_at = self._target = 0.0
        self.on_step: Callable[[], None] = lambda: None
        self._ramps = {f"v_{net}".encode(): (-1.0, volts, volts) for net, volts in sources.items()}
        self._cells: dict[str, Any] = {}
        self._messages: deque[str] = deque(maxlen=20)
        self._over = self._closing = False
        self._failure: BaseException | None = None
        self._may_run, self._paused = Lock(), Lock()
        self._may_run.acquire()
        self._paused.acquire()
        lines = ["bench", *netlist.splitlines(), *(f"v_{net} {net} 0 external" for net in sources)]
        lines += [
            ".options method=gear gmin=1e-11 rshunt=1e11 itl1=500 itl4=50 abstol=1e-9 vntol=1e-5 chgtol=1e-12",
            ".save none",
        ]
        lines += [f".tran {_LONGEST_STEP_S} {_END_S} 0 {_LONGEST_STEP_S}", ".end"]
        self._library.ngSpice_Circ((c_char_p * (len(lines) + 1))(*(line.encode() for line in lines), None))
        self._library.ngSpice_Command(b"optran 1 1 1 1u 10m 0")  # if no operating point is found, settle for this long
        self._library.ngSpice_Command(b"bg_run")
        self._await_pause()

    def __getitem__(self, name: str) -> float:
        """A net's volts, or the amperes of "source#branch"."""
        return 0.0 if name == "0" else float(self._cells[name].real)

    def __contains__(self, name: str) -> bool:
        return name in self._cells

    def set(self, net: str, volts: float, sudden: bool = True) -> None:
        """Move a source from now on. A `sudden` change gets short steps."""
        name = f"v_{net}".encode()
        if self._ramps[name][2] != volts:
            self._ramps[name] = (self.time, self._level(name, self.time), volts)
            if sudden:
                self.changed_at = self.time

    def advance_to(self, seconds: float) -> None:
        if self._over:
            raise UserError("this circuit's run has ended: only one can be open at a time")
        if seconds > self.time + 1e-8:
            self._target = seconds
            self._may_run.release()
            self._await_pause()

    def close(self) -> None:
        global _running
        if _running is self:
            if not self._over:
                self._closing = True
                self._may_run.release()
                self._library.ngSpice_Command(b"bg_halt")
            for command in (b"remcirc", b"destroy all"):
                self._library.ngSpice_Command(command)
            self._over, _running = True, None

    def _await_pause(self) -> None:
        self._paused.acquire()
        if self._failure:
            raise self._failure
        if self._over:
            reason = " ".join(line[7:] for line in self._messages if line.startswith("stderr"))
            raise UserError(
                f"ngspice could not solve the circuit at {self.time:g} s: {' '.join(reason.split())[-300:]}"
            )

    def _level(self, name: bytes, time: float) -> float:
        began, old, new = self._ramps[name]
        return new if time >= began + EDGE_S else old + (new - old) * max(time - began, 0) / EDGE_S

    # The rest is called by the library.

    def _printed(self, text: bytes, *_: object) -> None:
        self._messages.append(text.decode(errors="replace"))

    def _ended(self, *_: object) -> None:
        if not self._over:
            self._over = True
            self._paused.release()

    def _thread_changed(self, ended: bool, *_: object) -> None:
        # Without this hold on the thread's state, Python would make it anew for every callback.
        if ended:
            ctypes.pythonapi.PyGILState_Release(0)
            self._ended()
        else:
            ctypes.pythonapi.PyGILState_Ensure()

    def _source(self, volts: Any, time: float, name: bytes, *_: object) -> None:
        volts[0] = self._level(name, time)

    def _solved(self, address: int, *_: object) -> None:
        if not self._cells:  # the library fills the same structures after every step
            solution = _Values.from_address(address)
            values = (solution.values[place].contents for place in range(solution.count))
            self._cells = {value.name.decode(): value for value in values}

    def _choose_step(
        self, time: float, step: Any, _old: float, _redo: int, _number: int, place: int, _: object
    ) -> None:
        if place or self._closing:  # elsewhere than at the start of a new step
            return
        self.time = time
        try:
            self.on_step()
        except Exception as error:
            self._failure, self._target = error, 0
        if time >= self._target - 1e-8:
            self._paused.release()
            self._may_run.acquire()
        if not self._closing:
            step[0] = min(step[0], self._target - time, max(time - self.changed_at, EDGE_S / 2))
