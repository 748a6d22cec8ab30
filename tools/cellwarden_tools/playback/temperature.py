"""A recording's hardest stretch for a part's four temperature limits, which share one timer."""

import numpy as np

from cellwarden.settings import Settings
from cellwarden_tools.api.protector import Protector
from cellwarden_tools.playback.feed import Feed, Rows
from cellwarden_tools.playback.margins import charging
from cellwarden_tools.playback.sustained import Sustained

RATIO_KEYS = ("rthch", "rthcl", "rthdh", "rthdl")
_MILD = 0.5


class TemperatureWatch:
    """Follows the excess: how far the thermistor's ratio is past the nearest limit that applies, in millionths.

    The signal is four times the excess plus that limit's place in `RATIO_KEYS`, so that a stretch keeps its limit.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._question = (round(settings.values["tth"] * 1e6), 1.0)
        self._sustained = Sustained({self._question})
        self._first: int | None = None

    def add(self, feed: Feed, rows: Rows) -> None:
        charge_hot, charge_cold, hot, cold = (round(self.settings.values[key] * 1e6) for key in RATIO_KEYS)
        ratio = rows["th"]
        with_charger = np.maximum(4 * (ratio - charge_hot), 4 * (charge_cold - ratio) + 1)
        without = np.maximum(4 * (ratio - hot) + 2, 4 * (cold - ratio) + 3)
        signal = np.where(charging(feed, rows, self.settings), with_charger, without)
        if self._first is None:
            self._first = int(signal[np.searchsorted(rows["time"], 0, "right") - 1])
        self._sustained.add(rows["time"], signal)

    def hardest(self) -> tuple[int, str, int]:
        """The excess, its limit and its time. At the start a limit applies without its delay."""
        held, time = self._sustained.answers[self._question]
        if self._first is not None and (self._first >= 0 or self._first > held):
            held, time = self._first, 0
        excess, place = divmod(int(held), 4)
        return excess, RATIO_KEYS[place], time

    def room(self) -> float:
        """As a share of the way from 25 °C to the limit."""
        if self._first is None:
            return 1.0
        excess, key, _ = self.hardest()
        return float(abs(excess / 1e6 / (self.settings.values[key] - _MILD)))

    def trip(self) -> tuple[str, int] | None:
        """The limit and the time, if the part's logic trips on the hardest stretch."""
        if self._first is None:
            return None
        excess, key, time = self.hardest()
        ratio = round(self.settings.values[key] * 1e6) + (excess if key.endswith("h") else -excess)
        inputs = {"th": ratio, "vm": -1_000_000 if key in RATIO_KEYS[:2] else 0}
        protector = Protector.from_inputs(self.settings, "cpython", inputs, None)
        return None if protector.co and protector.do else (key, time)
