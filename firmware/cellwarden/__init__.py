"""A programmable stand-in for a lithium-ion protection IC.

These are the functions for the REPL. Each result reads well when printed, and is also a dict or a
list; its `data` is the plain copy that `json` needs. Their code loads on first use, so that boot
stays quick.
"""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

__version__ = "0.3.0"  # the one source of the version: the tools and the `mip` package take it from here


def _supervisor() -> "Any":
    """Once it is loaded, this allocates nothing. A larger function, as one with `try` is, would ask for heap."""
    if sys.implementation.name != "micropython":
        raise RuntimeError("this runs on a board; on the host, use cellwarden_tools.Protector")
    return sys.modules.get("cellwarden.supervisor") or _load_supervisor()


def _load_supervisor() -> "Any":
    try:
        __import__("cellwarden.supervisor")
    except ValueError as error:  # such as compiled code for another processor
        raise OSError(__import__("cellwarden.chips").chips.why_not_loaded(error))
    return sys.modules["cellwarden.supervisor"]


def _load(module: str) -> "Any":
    """One of the modules that are loaded on first use."""
    _supervisor()
    from cellwarden.repl import load

    return load(module)


def start() -> None:
    """Start protecting, from the stored settings. `boot.py` calls this. A Ctrl-C waits until it is done."""
    # Each import of a module such as `json` would first search the flash for it, which takes 4 ms.
    path = sys.path[:]
    try:
        sys.path[:] = [".frozen"]
        _supervisor().complete(_start_once)
    except KeyboardInterrupt:  # it may have come before the supervisor was there to hold it back
        _supervisor().complete(_start_once)
        raise
    finally:
        sys.path[:] = path


def _start_once() -> None:
    __import__("cellwarden.starting").starting.start_fully(_load)


def status() -> "Any":
    """What is off, why, and what will release it."""
    return _load("repl.reports").status()


def readings() -> "Any":
    """The inputs, in volts, amperes and degrees Celsius, and the ampere-hours in and out."""
    return _load("repl.reports").readings()


def events() -> "Any":
    """The last 32 trips, releases, starts and stalls, oldest first."""
    return _load("repl.events").events()


def on_change(callback: "Any") -> None:
    """Have `callback(event)` called for each new event, outside the interrupt. None ends that."""
    _load("repl.changes").call_back(callback)


def changes() -> "Any":
    """The events from now on, for `async for`, or for `await` on its `next()`."""
    return _load("repl.changes").Changes()


def report(every: "float | None", to: "Any" = None) -> None:
    """Write the status, the readings and the new events as a line of JSON: so often, in seconds, and at each event.

    The lines go to USB, or `to` a UART. `report(None)` ends them. On an ESP32 they come only while asyncio runs.
    """
    _load("repl.streaming").report(every, to)


def timing() -> "Any":
    """The worst tick time, and the late ticks."""
    return _load("repl.reports").timing()


def configure(part: "str | None" = None, cells: "int | None" = None, **overrides: "Any") -> "Any":
    """Change settings until the next reset, as in `configure(vcu="4.25V")`, and show them all.

    None takes an override back. A new `part` drops the old one's overrides, and keeps its cells.
    """
    with _load("repl").Planner():
        controls = _load("repl.controls")
        if part or cells is not None or overrides:
            controls.recall_plan()  # from here, where the least stack is in use
        return controls.configure(part, cells, overrides)


def save() -> "Any":
    """Store the running settings. On an ESP32, writing flash turns the FETs off for a moment."""
    with _load("repl").Planner():
        return _load("repl.saving").save()


def off() -> "Any":
    """Hold both FETs and the balancing off, until `on()` or the next power-on.

    The gates go off first. The result is the status, or None if none can be made now, as on a full heap.
    """
    _supervisor().hold(True)
    return _status_if_possible()


def on() -> "Any":
    """Hand the FETs back to the logic. Nothing forces one on."""
    _supervisor().hold(False)
    return _status_if_possible()


def _status_if_possible() -> "Any":
    try:
        return None if _load("repl").Planner.is_under_way else _load("repl.reports").status()
    except MemoryError:  # in a clause of its own, since a tuple of kinds would have to be allocated
        return None
    except (RuntimeError, ImportError):  # too little stack, or it has interrupted the loading of that code
        return None


def inputs(**values: "Any") -> "Any":
    """On a bare board, make up inputs: `inputs(cell1=4.6, vini="50mV", temp_c=60)`."""
    _load("repl.inputs").make_up(values)
    return status()


def help() -> None:
    """Print a line and an example for each of these functions."""
    from cellwarden.repl.guide import TEXT

    print(TEXT)
