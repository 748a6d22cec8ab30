"""Tell from the voltage's response which sign of the current means charge."""

import numpy as np

from cellwarden_tools.recordings.rows import Floats

_SMALLEST_RESPONSE = 0.002  # volts
_SMALLEST_DRIFT = 0.01


class SignEvidence:
    """A cell's voltage steps up when the charging current does, and drifts up while it flows."""

    def __init__(self) -> None:
        self._last = np.empty((2, 0))
        self._peak = self._agreeing = self._responses = self._drift = 0.0

    def add(self, current: Floats, voltage: Floats) -> None:
        both = np.concatenate([self._last, [current, voltage]], axis=1)
        self._last = both[:, -1:]
        self._peak = max(self._peak, float(np.abs(both[0]).max()))
        current_steps, voltage_steps = np.diff(both, axis=1)
        stepped = np.abs(current_steps) > 0.1 * self._peak
        responses = (current_steps * voltage_steps)[stepped & (np.abs(voltage_steps) >= _SMALLEST_RESPONSE)]
        self._agreeing += float(responses.sum())
        self._responses += float(np.abs(responses).sum())
        flowing = ~stepped & (np.abs(both[0, 1:]) > 0.02 * self._peak)
        self._drift += float((np.sign(both[0, 1:]) * voltage_steps)[flowing].sum())

    def verdict(self) -> str:
        """What a positive current does: "charge", "discharge", "both" or, with no response, "unknown"."""
        if self._responses and abs(self._agreeing) > 0.6 * self._responses:
            return "charge" if self._agreeing > 0 else "discharge"
        if self._responses:
            return "both"
        if abs(self._drift) >= _SMALLEST_DRIFT:
            return "charge" if self._drift > 0 else "discharge"
        return "unknown"
