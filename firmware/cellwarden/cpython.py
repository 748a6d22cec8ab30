"""What MicroPython's compiler and the build provide, for running the same files under CPython."""

from collections.abc import Callable
from typing import Any, TypeVar

ViperFunction = Callable[..., Any]  # by this type, the build lets a tick call a name that gets its function later
_Function = TypeVar("_Function", bound=Callable[..., Any])


BUILD = 0  # on a board, each module has the stamp of its build under this name


def const(value: int) -> int:
    return value


class micropython:
    @staticmethod
    def viper(function: _Function) -> _Function:
        return function

    native = viper


def inline(function: _Function) -> _Function:
    """A stage of a viper function. The build writes its body in place of each call, which would cost 4 us."""
    return function


def _words(buffer: Any) -> Any:
    return buffer


ptr32: Any = _words  # in viper, a pointer to 32-bit words, also as a parameter's type. An array indexes the same way


class _Address:
    """In viper, an array's address: `ptr32(uint(words) + offset)` points into it, by bytes."""

    __slots__ = ("_words",)

    def __init__(self, words: Any) -> None:
        self._words = memoryview(words)

    def __add__(self, offset: int) -> Any:
        return self._words[offset >> 2 :]


uint: Any = _Address  # as a parameter's type, an address
