"""The fixtures `protector` and `board`, which pytest finds wherever cellwarden is installed."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from cellwarden_tools.api.emulated_board import EmulatedBoard
    from cellwarden_tools.api.protector import Protector


@pytest.fixture
def protector() -> Iterator[Callable[..., "Protector"]]:
    """Makes protectors, with `Protector`'s arguments, and closes them after the test."""
    from cellwarden_tools.api.protector import Protector

    made: list[Protector] = []

    def make(*arguments: Any, **keywords: Any) -> Protector:
        made.append(Protector(*arguments, **keywords))
        return made[-1]

    yield make
    for each in made:
        each.close()


@pytest.fixture
def board() -> type["EmulatedBoard"]:
    """Makes emulated boards that run the real firmware and your `main.py`, with `EmulatedBoard`'s arguments."""
    from cellwarden_tools.api.emulated_board import EmulatedBoard

    return EmulatedBoard
