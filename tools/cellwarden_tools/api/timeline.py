"""What a protector shows to the outside, and the list of its changes."""

from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from cellwarden import engine
from cellwarden.rules import cell_numbers, spare_names, status_names

Item = TypeVar("Item")


class ListOrTuple:
    """Equal to a list and to a tuple of the same items, so that a test need not know which of them it has got."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, list | tuple) and [*self] == [*other]  # type: ignore[misc]

    def __ne__(self, other: object) -> bool:
        return not self == other


class Listed(ListOrTuple, list[Item]):
    """What a protector shows now."""


class Recorded(ListOrTuple, tuple[Item, ...]):
    """What a timeline keeps."""

    def __hash__(self) -> int:
        return tuple.__hash__(self)


@dataclass(frozen=True)
class Entry:
    """The state from time `t`, in seconds, until the next entry."""

    t: float
    status: tuple[str, ...]
    co: bool
    do: bool
    balance: tuple[int, ...]
    spare: tuple[str, ...] | None = None  # the spare outputs that are asserted, if the family has any
    cause: str = field(default="", compare=False)  # of the change, in words

    def as_json(self) -> dict[str, Any]:
        return {
            "t": self.t,
            "status": list(self.status),
            "co": self.co,
            "do": self.do,
            "balance": list(self.balance),
        } | ({} if self.spare is None else {"spare": list(self.spare)})


class Timeline(list[Entry]):
    """One entry for the start, and one for each change. Changes at one instant count as one."""

    def __init__(self, own_statuses: tuple[str, ...] = (), spare_outputs: tuple[str, ...] = ()) -> None:
        super().__init__()
        self._own_statuses, self._spare_outputs = own_statuses, spare_outputs
        self.outputs: list[tuple[int, int]] = []  # each change of the engine's outputs: (microseconds, bits)

    def note(self, microseconds: int, result: tuple[int, int, int], cause: str = "") -> None:
        """`cause` is what has moved a gate, if that was not the part's rules."""
        state, outputs, bypassed = result
        self.outputs.append((microseconds, outputs))
        shown = (
            Recorded(status_names(state, self._own_statuses)),
            not outputs & engine.CO_OFF,
            not outputs & engine.DO_OFF,
            Recorded(cell_numbers(bypassed)),
            Recorded(spare_names(outputs, self._spare_outputs)) if self._spare_outputs else None,
        )
        t = microseconds / 1e6
        if self and self[-1].t == t:
            self.pop()
        if not self or shown != (self[-1].status, self[-1].co, self[-1].do, self[-1].balance, self[-1].spare):
            entry = Entry(t, *shown)
            self.append(replace(entry, cause=_cause(self[-1], entry, cause) if self else "the start"))

    def statuses(self) -> list[tuple[str, ...]]:
        """The sequence of statuses, without the changes that only moved a gate, a bypass or a spare output."""
        sequence: list[tuple[str, ...]] = []
        for entry in self:
            if not sequence or entry.status != sequence[-1]:
                sequence.append(entry.status)
        return sequence


def _cause(old: Entry, new: Entry, from_outside: str) -> str:
    causes = [from_outside] if from_outside else []
    causes += [f"{name} tripped" for name in new.status if name not in old.status]
    causes += [f"{name} released" for name in old.status if name not in new.status]
    causes += [f"bypass of cell {cell} on" for cell in new.balance if cell not in old.balance]
    causes += [f"bypass of cell {cell} off" for cell in old.balance if cell not in new.balance]
    moved = "a gate" if (old.co, old.do) != (new.co, new.do) else "an output"
    return "; ".join(causes) or f"the part's rules moved {moved}"
