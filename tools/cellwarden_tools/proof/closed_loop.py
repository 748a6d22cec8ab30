"""Hold a load or a charger on a healthy cell, while the current and VM answer to the FETs."""

from collections.abc import Iterator

from cellwarden import engine, engine_core, table_layout
from cellwarden.logic import INPUTS, Logic
from cellwarden.planning.table import levels
from cellwarden.settings import Settings
from cellwarden_tools.api import power_path
from cellwarden_tools.proof import states
from cellwarden_tools.proof.exploration import RETRY_ADVICE, Problem, Step
from cellwarden_tools.proof.regions import Inputs

_MOST_STEPS = 2000
_BOTH_OFF = engine.CO_OFF | engine.DO_OFF


def problems(settings: Settings, rest: Inputs) -> Iterator[Problem]:
    """Retries without end, and a cut for no cause."""
    sense = settings.family.SENSE
    found = levels(Logic(settings).table, INPUTS[sense]) if sense else []
    for sensed in [0, *(level + (1000 if level > 0 else -1000) for level in found)]:
        inputs = rest | ({sense: round(sensed / 1e6, 5)} if sense else {})
        outputs, cycles, seconds = _hold(settings, rest, sensed)
        if cycles:
            text = "a FET oscillates under a steady load or charger, whose current stops while that FET is off"
            yield Problem("oscillation", text + (RETRY_ADVICE if settings.is_own else ""), [Step(inputs, seconds)])
            return
        if not sensed and outputs & _BOTH_OFF:
            yield Problem("no_way_back", "a FET stays off with healthy cells at rest", [Step(inputs, seconds)])


def _hold(settings: Settings, rest: Inputs, sensed: int) -> tuple[int, bool, float]:
    """The outputs at the end; whether the FETs cycle without a timed retry; and the seconds until that is known."""
    logic, path = Logic(settings), power_path.PowerPath.of(settings, None, None)
    table, inputs = logic.table, {name: round(value * 1e6) for name, value in rest.items()}
    vdd = sum(value for name, value in inputs.items() if name.startswith("cell"))
    direction = (sensed < 0) - (sensed > 0)
    table[table_layout.STATE] = 0  # as after the first charger, for a part that starts off
    logic.set(inputs)
    retrying = states.bits_of(settings.family.RETRYING, logic.names)
    retries_at: dict[object, int] = {}  # for each moment at which the gates changed, the retries until then
    retries_in: dict[states.State, int] = {}  # the same for the latches alone, whatever their timers had left
    gates = retries = 0
    came_round = False
    for _ in range(_MOST_STEPS):
        outputs = table[table_layout.OUTPUTS]
        share, dropped, offset = power_path.vm_terms(direction, outputs)
        vm = share * vdd + dropped * round(sensed * path.ohms / path.sense_ohms) + offset
        logic.set({"vini": sensed * dropped, "vm": vm})
        if table[table_layout.OUTPUTS] & _BOTH_OFF != gates:
            gates = table[table_layout.OUTPUTS] & _BOTH_OFF
            timers = tuple(ending.seconds for ending in states.endings(table, settings.cells))
            state = states.state_of(table)
            if (state, timers) in retries_at:
                return gates, retries_at[state, timers] == retries, logic.now / 1e6
            came_round = retries_in.get(state) == retries
            retries_at[state, timers] = retries_in[state] = retries
        if table[table_layout.OUTPUTS] == outputs:
            if not table[table_layout.RUNNING] or table[table_layout.RESTLESS]:
                return gates, False, logic.now / 1e6
            logic.now += table[table_layout.WAIT]
            before = table[table_layout.STATE]
            engine_core.step(table, table[table_layout.WAIT])
            retries += bool(before & ~table[table_layout.STATE] & retrying)
    return gates, came_round, logic.now / 1e6  # a slow timer has kept each moment from coming again
