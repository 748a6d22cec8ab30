"""What the build does to an RP2040's tick: it shortens the branches, and refuses what could not run from RAM."""

import ast
import random
import re

import pytest

from cellwarden.ports.rp2 import port_layout
from cellwarden_tools.toolchain import branches, firmware, ram_check
from cellwarden_tools.toolchain.cross_compiler import compile_text
from cellwarden_tools.toolchain.rewrite import for_micropython

HELPER = "@micropython.viper\ndef helper(number: int) -> int:\n    return number\n"


def checked(line):
    source = f"{HELPER}@micropython.viper\ndef tick(words: ptr32) -> object:\n    {line}\n    return None\n"
    ram_check.check(("tick", source, branches.shortened(compile_text(source, "tick", "armv6m"))))


@pytest.mark.parametrize(
    ("line", "need"),
    [
        ("words[0] = words[1] // words[2]", "function 46"),
        ("words[0] = 1 if helper(1) else 0", "function 16"),
        ("words[0] = int(helper.result)", "function 9"),
        ("words[0] = int(ticks_us())", "ticks_us"),
        ("words[0] = int(0x50300000)", "the big integer"),
    ],
)
def test_a_tick_that_needs_more_of_micropython_is_refused(line, need):
    checked("words[0] = int(helper(words[1]))")
    with pytest.raises(ValueError, match=f"without the flash, but in tick it needs {need}"):
        checked(line)


def test_the_build_itself_refuses_it(monkeypatch):
    def with_a_division(source):
        return for_micropython(source.replace("chance >> _CHANCE_SHIFT", "chance // port[port_layout.PORT_CHANCE]"))

    monkeypatch.setattr(firmware, "for_micropython", with_a_division)
    with pytest.raises(ValueError, match=r"in cellwarden\.ports\.rp2\.tick it needs function 46"):
        firmware.compiled("armv6m", lambda module: "esp32" not in module)


@pytest.mark.parametrize("entry", ["tick", "_bare_tick"])
def test_the_deepest_chain_of_calls_fits_the_ticks_stack_with_a_second_interrupt_on_top(entry):
    frames, calls, sources = {}, {}, {}
    for module in port_layout.TICK_MODULES:
        path = firmware.PACKAGE.parent / (module.replace(".", "/") + ".py")
        sources[module] = for_micropython(path.read_text("utf-8"))
        tree = ast.parse(sources[module])
        functions = [each for each in tree.body if "viper" in ast.unparse(getattr(each, "decorator_list", []))]
        # Each begins by pushing eight registers, and then takes room for its locals.
        beginnings = re.findall(rb"\xfe\xb5((?:[\x80-\xff]\xb0)*)", compile_text(sources[module], module, "armv6m"))
        for function, room in zip(functions, beginnings, strict=True):
            frames[function.name] = 32 + sum(4 * (byte & 127) for byte in room[::2])
            calls[function.name] = {node.func.id for node in ast.walk(function) if isinstance(node, ast.Call)}
    other_names = {"_step_engine": "step", "_work_out_afresh": "work_out_outputs", "timed_function": entry}
    other_names["follow_spare_outputs"] = "follow"

    def depth(name):
        name = other_names.get(name, name)
        return 0 if name in ("int", "uint", "ptr32") else frames[name] + 4 + max(map(depth, calls[name]), default=0)

    second_interrupt = 36 + 24 + frames["_on_alarm"]  # the processor's own frame, and what `_enter` pushes
    given = int(re.search(r"_STACK_BYTES = const\((\d+)", sources["cellwarden.ports.rp2.port"])[1])
    assert given // 2 < depth("_on_alarm") + second_interrupt <= given


def random_statements(pick, depth):
    lines = []
    for _ in range(pick.randint(1, 5)):
        left, right = pick.choice("abcd"), pick.choice([*"abcd", "7", "100000"])
        test = f"{left} {pick.choice(['<', '<=', '==', '!=', '>', '>='])} {right}"
        test = pick.choice([test, f"not {test}", f"{test} and a & 2", f"b & 1 or {test}"])
        if depth and pick.random() < 0.7:
            for head in (f"if {test}:", "else:")[: pick.randint(1, 2)]:
                lines += [head] + ["    " + line for line in random_statements(pick, depth - 1)]
        else:
            value = pick.choice([f"{left} * 5 + {right}", f"1 if {test} else c", f"int({left} < {right}) + d"])
            lines.append(f"{pick.choice('abcd')} = ({value}) & 0x3FFFF")
    return lines


@pytest.mark.rp2040
def test_random_functions_give_what_cpython_gives_with_their_branches_shortened():
    from cellwarden_tools.emulator.chip import Chip

    pick, source = random.Random(1), ""
    for number in range(12):
        body = "".join(f"        {line}\n" for line in random_statements(pick, number % 5))
        source += f"@micropython.viper\ndef f{number}(a: int, b: int) -> int:\n    c = d = turn = 0\n"
        source += f"    while turn < 3:\n        turn += 1\n{body}    return a ^ b ^ c ^ d\n"
    source += "results = [globals()['f%d' % n](a, b) for n in range(12) for a in range(9) for b in (0, 3, 100000)]\n"
    long, expected = compile_text(source, "random_code", "armv6m"), {}
    short = branches.shortened(long)
    exec(source.replace("@micropython.viper\n", ""), expected)
    printed = Chip({"random_code.mpy": short}).execute("import random_code\nprint(random_code.results)")
    assert printed.strip() == str(expected["results"]) and len(short) < 0.8 * len(long)
    assert b"\x8f\x44" in long  # some branches go further than the short form can
