"""The timeline of an emulated board: each edge at a gate's pin is an entry, in order and on time, with its cause."""

from itertools import pairwise

import pytest

from cellwarden_tools.api.timeline import Entry

pytestmark = pytest.mark.rp2040
RESUMED = "protection has resumed"
DO_PAD = 0x40014000 + 8 * 22 + 4  # GPIO22_CTRL
GLITCH = f"""
@micropython.viper
def glitch(pad: ptr32):
    was = pad[0]
    pad[0] = was | 2 << 8
    pad[0] = was
glitch({DO_PAD})
"""
# What the program does, and the start of the cause of each entry that follows.
DROPS = {
    "sleep": ("machine.lightsleep(5)", ["other code put the board to sleep", RESUMED]),
    "clock": ("machine.freq(133_000_000)", ["other code changed the clock's frequency", RESUMED]),
    "dht": (
        "try:\n machine.dht_readinto(machine.Pin(14), bytearray(5))\nexcept OSError:\n pass",
        ["other code read a DHT sensor", RESUMED],
    ),
    "dead-man": (
        "tick = cellwarden.supervisor.port._interrupt\ntick.stop()\ntime.sleep_ms(5)\ntick.resume()",
        ["the dead-man dropped the gates", RESUMED],
    ),
    "stall": (
        "tick = cellwarden.supervisor.port._interrupt\ntick.stop()\ntime.sleep_us(300)\ntick.resume()",
        ["the tick had stalled for", RESUMED],
    ),
    "soft reset": ("machine.soft_reset()", ["a soft reset", RESUMED]),
    "reset": ("machine.reset()", ["other code reset the board", RESUMED]),
    "watchdog": ("machine.WDT(timeout=5)", ["the watchdog reset the board", RESUMED]),
    "new part, whose array is elsewhere": (
        "cellwarden.configure(part='BQ29700')\ntime.sleep_ms(5)\nmachine.lightsleep(1)",
        ["configure() had stopped the tick", RESUMED, "other code put the board to sleep", RESUMED],
    ),
    "hold": ("cellwarden.off()\ntime.sleep_ms(1)\ncellwarden.on()", ["off()", "on()"]),
    "taken pin": ("machine.Pin(22, machine.Pin.OUT)", ["gate fault: other code took a gate's pin"] * 2 + [RESUMED]),
    "glitch": (GLITCH, ["not known"] * 2),
}


def program(folder, source):
    """It acts when GPIO 1 is high, and only once."""
    head = "import machine, time, cellwarden\nbutton = machine.Pin(1, machine.Pin.IN)\n"
    head += "while button():\n time.sleep_ms(50)\nprint('ready')\nwhile not button():\n time.sleep_ms(1)\n"
    (folder / "main.py").write_text(head + source + "\n")
    return folder / "main.py"


def assert_the_timeline_has_the_pins_edges(b):
    rig = b.runtime.rig
    for gate in ("co", "do"):
        shown = [
            (new.t * 1e6, getattr(new, gate))
            for old, new in pairwise(b.timeline)
            if getattr(old, gate) != getattr(new, gate)
        ]
        since_start = [(at - b.runtime.origin_us, on) for at, name, on in rig.edges if name == gate]
        edges = [(pytest.approx(at, abs=3), on) for at, on in since_start if 0 < at <= b.runtime.now]
        assert shown == edges
    assert all(old.t < new.t for old, new in pairwise(b.timeline))


def assert_each_wait_ends_at_one_entry(b, causes):
    for count, cause in enumerate(causes, len(b.timeline) + 1):
        began, waited = b.time, b.wait("5s")
        assert len(b.timeline) == count and b.timeline[-1].cause.startswith(cause), b.timeline
        assert waited == pytest.approx(b.timeline[-1].t - began) and waited >= 0
    assert b.wait("5ms") is None
    assert_the_timeline_has_the_pins_edges(b)


@pytest.mark.parametrize("kind", DROPS)
def test_each_edge_of_a_drop_ends_a_wait_with_its_cause_and_the_load_comes_back(board, tmp_path, kind):
    source, causes = DROPS[kind]
    b = board("S-82A1AAC", main=program(tmp_path, source), initial={"current": -1})
    b.wait_for("ready")
    b.set_pin(1, True)
    assert_each_wait_ends_at_one_entry(b, causes)
    assert b.co and b.do and b.status == []


def test_a_fuse_parts_gates_drop_in_a_sleep_and_its_output_stays_at_rest(board, tmp_path):
    b = board("S-8244AAA", main=program(tmp_path, DROPS["sleep"][0]), c_ict="1nF")
    b.wait_for("ready")
    b.set_pin(1, True)
    assert b.wait("1s") and (b.co, b.do, b.output_level) == (False, False, "low")
    assert_each_wait_ends_at_one_entry(b, [RESUMED])
    b.set(cell1=4.6)
    assert b.wait("1s") and (b.co, b.output_level, b.timeline[-1].cause) == (False, "high", "overcharge tripped")
    b.set(cell1=3.5)
    assert_each_wait_ends_at_one_entry(b, ["overcharge released"])


@pytest.mark.parametrize("step_us", [37, 10_000])
def test_whatever_the_step_a_cut_shows_with_its_status_before_the_step_ends(board, protector, step_us):
    b, exact = board("S-82A1AAC"), protector("S-82A1AAC", shunt=0.005)
    for each in (b, exact):
        for current in (-45, 0):
            each.set(current=current)
            for _ in range(10_000 // step_us):
                each.advance(step_us / 1e6)
                assert_the_timeline_has_the_pins_edges(b)
    assert [entry.cause for entry in b.timeline] == [entry.cause for entry in exact.timeline]
    assert [entry.cause for entry in b.timeline] == ["the start", "short_circuit tripped", "short_circuit released"]


def test_a_drop_within_one_long_step_is_kept(board, tmp_path):
    b = board("S-82A1AAC", main=program(tmp_path, DROPS["hold"][0] + GLITCH))
    b.wait_for("ready")
    b.set_pin(1, True)
    b.advance("0.4s")
    assert [entry.do for entry in b.timeline] == [True, False, True, False, True]
    assert_the_timeline_has_the_pins_edges(b)


def test_a_cause_is_neither_compared_nor_in_the_json():
    one, other = (Entry(0.0, (), True, True, (), cause=cause) for cause in ("the start", "on()"))
    assert one == other and list(one.as_json()) == ["t", "status", "co", "do", "balance"]
