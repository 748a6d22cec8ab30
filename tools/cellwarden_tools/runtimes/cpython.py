"""The logic in this process."""

from collections.abc import Mapping

from cellwarden.logic import Logic
from cellwarden.settings import Settings


class CPython:
    def __init__(self, settings: Settings) -> None:
        self.logic = Logic(settings)
        self.now = self.changed_at = 0
        self.result = (0, 0, 0)

    def set(self, inputs: Mapping[str, int]) -> None:
        self.logic.set(inputs)
        self.changed_at, self.result = self.now, self.logic.result()

    def advance(self, duration: int) -> None:
        self.logic.advance(duration)
        self.now = self.changed_at = self.logic.now
        self.result = self.logic.result()

    def resting_state(self) -> object:
        return self.logic.resting_state()

    def close(self) -> None:
        """There is nothing to release."""
