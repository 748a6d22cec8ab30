"""Choose the benchmarks, and run them."""

from collections.abc import Callable
from typing import Any

from cellwarden_tools.emulator.image import find_image
from cellwarden_tools.errors import UserError

_PICO_BOARDS = ["pico_1s", "pico_5s", "pico_10s"]


def measure(only: str | None, full: bool, progress: Callable[[float], None]) -> dict[str, Any]:
    if only not in (None, "host", "rp2040", "esp32", *_PICO_BOARDS):
        raise UserError(f"--only {only}: give host, rp2040, esp32, {', '.join(_PICO_BOARDS)}")
    if only != "host":
        find_image()
    result: dict[str, Any] = {}
    if only in (None, "host"):  # first, since it reports this process's peak memory
        from cellwarden_tools.bench import host

        result["host"] = host.measure([10**6] + [10**7] * full)
    if only in (None, "esp32"):
        from cellwarden_tools.bench import esp32

        result["esp32"] = [esp32.measure(name) for name in esp32.PARTS]
    if only not in ("host", "esp32"):
        from cellwarden_tools.bench import tick

        result |= {"rp2040": [], "empty_interrupt_us": tick.empty_interrupt_us()}
        for done, name in enumerate([only] if only in _PICO_BOARDS else _PICO_BOARDS):
            progress((done + 1) / 4)
            result["rp2040"].append(tick.measure(name, 10 if full else 1))
    return result
