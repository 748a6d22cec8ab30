"""`rp2.StateMachine` and `rp2.PIO`, which keep other code away from the dead-man."""

# mypy: disable-error-code="misc, valid-type"

from cellwarden import supervisor
from cellwarden.guarded import originals

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_DEAD_MAN, _IN_A_BLOCK = 7, 4
taken: "set[int]" = set()  # the numbers of the state machines that other code has asked for


def _has_dead_man() -> bool:
    return not (supervisor.board and supervisor.board.made_up)


class StateMachine(originals["StateMachine"]):
    def __init__(self, number: int, *arguments: "Any", **options: "Any") -> None:
        if number == _DEAD_MAN and _has_dead_man():
            raise ValueError("StateMachine(7) is cellwarden's dead-man: use another")
        super().__init__(number, *arguments, **options)
        taken.add(number)


class PIO(originals["PIO"]):
    def __init__(self, number: int) -> None:
        super().__init__(number)
        self._first = number * _IN_A_BLOCK

    def state_machine(self, number: int, *arguments: "Any", **options: "Any") -> StateMachine:
        return StateMachine(self._first + number if 0 <= number < _IN_A_BLOCK else -1, *arguments, **options)

    def remove_program(self, *program: "Any") -> None:
        if not program and self._first + _IN_A_BLOCK - 1 == _DEAD_MAN and _has_dead_man():
            raise ValueError("PIO(1) also holds cellwarden's dead-man: name the program to remove")
        super().remove_program(*program)
