"""Let a command take several of its options as one dataclass, which Typer does not do by itself."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import wraps
from inspect import signature
from typing import Any


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer wants it: each parameter that is a dataclass has its fields in its place."""
    own = signature(command).parameters
    groups: dict[str, Any] = {name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)}
    parameters = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        for name in own
        for parameter in (signature(groups[name]).parameters.values() if name in groups else [own[name]])
    ]

    @wraps(command)
    def flat(**given: Any) -> None:
        made = {name: kind(*[given.pop(each.name) for each in fields(kind)]) for name, kind in groups.items()}
        command(**given, **made)

    vars(flat)["__signature__"] = signature(command).replace(parameters=parameters)
    flat.__annotations__ = {each.name: each.annotation for each in parameters}
    return flat
