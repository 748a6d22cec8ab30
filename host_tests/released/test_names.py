"""A name that an earlier release had is still there, and takes the same calls."""

import inspect
import pkgutil

import pytest

from cellwarden.board import Board
from cellwarden.conditions import ALWAYS
from cellwarden.logic import Logic
from cellwarden.rules import Rules
from cellwarden.settings import Settings
from cellwarden_tools import Pack, Protector, Simulation
from released import RELEASES, entries

WITHOUT_NAMES = [release.name for release in RELEASES if not (release / "names.json").exists()]
# An instance shows the attributes that a class sets only when it is called.
INSTANCES = {
    "cellwarden.board:Board": lambda: Board({"format": 1, "name": "mine", "port": "rp2"}),
    "cellwarden.conditions:Condition": lambda: ALWAYS,
    "cellwarden.conditions:Signal": lambda: Rules(1).vm,
    "cellwarden.logic:Logic": lambda: Logic(Settings("S-82A1AAC")),
    "cellwarden.rules:Rules": lambda: Rules(1),
    "cellwarden.settings:Settings": lambda: Settings("S-82A1AAC"),
    "cellwarden_tools:Pack": Pack,
    "cellwarden_tools:Protector": lambda: Protector("S-8244AAA"),
    "cellwarden_tools:Simulation": lambda: Simulation("S-82A1AAC"),
    "a timeline": lambda: Protector("S-82A1AAC").timeline,
    "a timeline entry": lambda: Protector("S-82A1AAC").timeline[0],
    "a simulation's cells": lambda: Simulation("S-82A1AAC").cells,
}


def owner_of(name):
    """The module, or an instance of the class, that a key of names.json stands for."""
    return INSTANCES[name]() if name in INSTANCES else pkgutil.resolve_name(name)


def parameters_of(member):
    """A callable's parameters as "name", "name=" if optional, "*", "*name" and "**name". Else None."""
    if not callable(member):
        return None
    found = []
    for each in inspect.signature(member).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(name.startswith("*") for name in found):
            found.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        if not each.name.startswith("_") or stars:
            found.append(stars + each.name + "=" * (each.default is not each.empty))
    return found


def positional(parameters):
    """The names that a call can fill by their place."""
    stars = [place for place, name in enumerate(parameters) if name.startswith("*")]
    return [name.rstrip("=") for name in parameters[: min(stars, default=None)]]


def breaks(then, now):
    """Each way in which a call that fitted the parameters `then` might not fit `now`."""
    if positional(now)[: len(positional(then))] != positional(then):
        yield "its positional parameters have changed"
    for name in then:
        if name.startswith("*"):
            kinds = [each.count("*") for each in now if each.startswith("*") and each != "*"]
            if name != "*" and name.count("*") not in kinds:
                yield f"{name} is gone"
        elif name not in now and name + "=" not in now:
            yield f"{name.rstrip('=')} is gone, or has become required"
    for name in now:
        if name not in then and not name.startswith("*") and not name.endswith("="):
            yield f"{name} is newly required"


@pytest.mark.parametrize(("release", "name", "members"), entries("names.json", leave_out=WITHOUT_NAMES))
def test_the_names_and_their_parameters_remain(release, name, members):
    owner = owner_of(name)
    assert [member for member in members if not hasattr(owner, member)] == []
    for member, then in members.items():
        if then is not None:
            now = parameters_of(getattr(owner, member))
            assert now is not None, f"{member} can no longer be called"
            assert list(breaks(then, now)) == [], f"{member}: {then} has become {now}"
