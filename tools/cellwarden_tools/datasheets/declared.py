"""A part's rules as its family declares them, for the tools that look at the rules without running them."""

from cellwarden.rules import Rules
from cellwarden.settings import Settings


def rules_of(settings: Settings) -> Rules:
    rules = Rules(settings.cells)
    settings.family.declare(rules, settings.values)
    return rules
