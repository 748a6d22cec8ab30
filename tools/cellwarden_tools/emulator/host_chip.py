"""What a port's tick needs under CPython in place of its chip: a clock, and registers behind its pointers."""

from collections.abc import Callable
from importlib.util import module_from_spec, spec_from_file_location
from typing import Any

from cellwarden_tools.toolchain import firmware

SENSING_ADDRESS, TABLE_ADDRESS = 0x20000000, 0x20010000  # where those arrays seem to lie


class Registers:
    def __init__(self, read: Callable[[int], int], write: Callable[[int, int], None] = lambda *_: None) -> None:
        self._read, self._write = read, write

    def __getitem__(self, word: int) -> int:
        return self._read(word)

    def __setitem__(self, word: int, value: int) -> None:
        self._write(word, value)


def copy_of_tick(port: str, pointer: Callable[[Any], Any]) -> Any:
    """A port's `tick.py` for one board alone. `pointer` is its `ptr32`, through which it reaches the models."""
    spec = spec_from_file_location("tick", firmware.PACKAGE / "ports" / port / "tick.py")
    assert spec and spec.loader
    module: Any = module_from_spec(spec)
    spec.loader.exec_module(module)
    module.ptr32 = pointer
    return module


class _Alarm:
    def __init__(self, clock: "Clock", action: Callable[[], None]) -> None:
        self._clock, self.action = clock, action

    def schedule(self, nanoseconds: float) -> None:
        self._clock.due[self] = self._clock.nanos + nanoseconds

    def cancel(self) -> None:
        self._clock.due.pop(self, None)


class Clock:
    """As much of rp2040py's clock as the ADC's model needs, so that this runs without the emulator."""

    def __init__(self) -> None:
        self.nanos = 0.0
        self.due: dict[_Alarm, float] = {}

    def create_alarm(self, action: Callable[[], None]) -> _Alarm:
        return _Alarm(self, action)

    def tick(self, nanoseconds: float) -> None:
        end, due = self.nanos + nanoseconds, self.due
        while due and due[alarm := min(due, key=due.__getitem__)] <= end:
            self.nanos = due.pop(alarm)
            alarm.action()
        self.nanos = end
