"""Describe the commands and JSON shapes of the code that is installed."""

from functools import cache

import typer

from cellwarden_tools.cli import app


@cache
def commands():
    """Each command's positional arguments, in order, and its flags."""
    group = typer.main.get_command(app)
    found = {}
    for name, command in {"cellwarden": group, **group.commands}.items():
        arguments, flags = [], {}
        for parameter in command.params:
            facts = {"required": parameter.required, "repeats": parameter.multiple or parameter.nargs == -1}
            if parameter.param_type_name == "argument":
                arguments.append({"name": parameter.name} | facts)
            else:
                for flag in (*parameter.opts, *parameter.secondary_opts):
                    flags[flag] = {"takes_value": not parameter.is_flag} | facts
        found[name] = {"arguments": arguments, "flags": flags}
    return found


def shape(value):
    """The types at each path of a JSON value, as in {".timeline[].t": ["number"]}."""
    found = {}

    def visit(path, value):
        kinds = {dict: "object", list: "list", str: "string", bool: "boolean", type(None): "null"}
        found.setdefault(path or ".", set()).add(kinds.get(type(value), "number"))
        if isinstance(value, dict):
            for key, item in value.items():
                visit(f"{path}.{key}", item)
        elif isinstance(value, list):
            for item in value:
                visit(f"{path}[]", item)

    visit("", value)
    return {path: sorted(kinds) for path, kinds in sorted(found.items())}
