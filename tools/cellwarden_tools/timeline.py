"""What a protector shows to the outside, and the list of its changes."""

from dataclasses import dataclass
from typing import Any

from cellwarden import engine
from cellwarden.rules import cell_numbers, status_names


@dataclass(frozen=True)
class Entry:
    """The state from time `t`, in seconds, until the next entry."""

    t: float
    status: tuple[str, ...]
    co: bool
    do: bool
    balance: tuple[int, ...]

    def as_json(self) -> dict[str, Any]:
        return {
            "t": self.t,
            "status": list(self.status),
            "co": self.co,
            "do": self.do,
            "balance": list(self.balance),
        }


class Timeline(list[Entry]):
    """One entry for the start, and one for each change. Changes at one instant count as one."""

    def __init__(self) -> None:
        super().__init__()
        self.outputs: list[tuple[int, int]] = []  # each change of the engine's outputs: (microseconds, bits)

    def note(self, microseconds: int, result: tuple[int, int, int]) -> None:
        state, outputs, bypassed = result
        self.outputs.append((microseconds, outputs))
        shown = (
            tuple(status_names(state)),
            not outputs & engine.CO_OFF,
            not outputs & engine.DO_OFF,
            tuple(cell_numbers(bypassed)),
        )
        t = microseconds / 1e6
        if self and self[-1].t == t:
            self.pop()
        if not self or shown != (self[-1].status, self[-1].co, self[-1].do, self[-1].balance):
            self.append(Entry(t, *shown))

    def statuses(self) -> list[tuple[str, ...]]:
        """The sequence of statuses, without the changes that only moved a gate or a bypass."""
        sequence: list[tuple[str, ...]] = []
        for entry in self:
            if not sequence or entry.status != sequence[-1]:
                sequence.append(entry.status)
        return sequence
