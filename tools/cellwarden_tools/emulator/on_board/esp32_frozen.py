"""The stand-in has this as its frozen module `machine`, which behaves as `ports/esp32/modules/machine.py` does.

In MicroPython 1.26 to 1.28 that holds the built-in module in the global `_machine`, adds two classes, and passes every
other name on. So `from machine import *` does not give `Pin` there.
"""

import sys

from micropython import const  # noqa: F401 (it is among the real module's names)

_searched, sys.path = sys.path, []  # with nowhere to search, an import gives the built-in module
import machine as _machine  # noqa: E402

sys.path = _searched
del sys, _searched


class Counter:
    """Only its name is modelled."""


class Encoder:
    """Only its name is modelled."""


def __getattr__(name: str) -> object:
    return getattr(_machine, name)
