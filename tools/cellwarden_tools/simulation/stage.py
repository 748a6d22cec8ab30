"""The power stage and what is plugged into it: find the current and VM for given FETs."""

from dataclasses import dataclass, replace
from math import sqrt

from cellwarden import engine
from cellwarden.settings import Settings
from cellwarden_tools import datasheets
from cellwarden_tools.api.power_path import BODY_DIODE, PowerPath
from cellwarden_tools.runtimes.outputs import output_bits

CAPACITOR_ESR = 0.02
_LEAK_OHMS = 20e6  # VM is never quite free
_USUAL_PULLS = {"rvmd": 1e6, "rvms": 10e3}  # towards VDD and towards VSS, where a datasheet has none
_HOT_DIODE_AMPERES = 2.0  # more than a watt


@dataclass(frozen=True)
class Outside:
    """Everything across the pack's terminals."""

    conductance: float = 0.0
    amperes: float = 0.0  # a constant-current load
    injected: float = 0.0  # a charged capacitor, as a current source beside its share of `conductance`
    charger: tuple[float, float] | None = None  # volts, amperes
    watts: float = 0.0  # a constant-power load

    def volts(self, source: float, ohms: float, pull: float = 0.0) -> float:
        """The terminals' voltage when fed from `source` through `ohms`."""
        conductance = 1 / ohms + self.conductance + pull
        supplied = source / ohms + self.injected - self.amperes
        volts = self._balance(supplied, conductance)
        if self.charger and volts < self.charger[0]:
            volts = min(self._balance(supplied + self.charger[1], conductance), self.charger[0])
        return max(volts, 0.0)

    def _balance(self, amperes: float, conductance: float) -> float:
        """The volts at which the conductance and the constant power together take this current.

        If the source cannot give that power, the load pulls the terminals down to 0 V.
        """
        if not self.watts:
            return amperes / conductance
        discriminant = amperes**2 - 4 * conductance * self.watts
        return (amperes + sqrt(discriminant)) / (2 * conductance) if discriminant >= 0 and amperes > 0 else 0.0


@dataclass(frozen=True)
class Solution:
    current: float  # out of the cells
    vm: float
    load_volts: float


class Stage:
    """The low-side stage. The S-8253's high-side one is its mirror image, with VMP = VDD - VM."""

    def __init__(
        self, settings: Settings, shunt: float, fets: float, precharge: float = 10.0, terminals: str | None = None
    ) -> None:
        if terminals not in (None, "shared", "separate"):
            raise ValueError(f'terminals: give "shared" or "separate", not {terminals!r}')
        if terminals == "separate" and settings.family.SENSE == "vm":
            raise ValueError(
                f"terminals: the {settings.part} senses its current across both FETs, so they share one path"
            )
        self._precharge_ohms, self._precharge_bit = precharge, output_bits(settings).get("precharge", 0)
        path, figures = PowerPath.of(settings, shunt, fets), _USUAL_PULLS | datasheets.figures(settings)
        self.shunt, self._ohms = path.shunt, path.ohms
        self._pulls = (figures["rvmd"], figures["rvms"])
        self._separate_terminals = terminals == "separate" if terminals else figures.get("separate_terminals", False)
        self._charge_terminal_pulled_up = figures.get("charge_terminal_pulled_up", False)
        self.has_body_diodes = not self._separate_terminals  # in the way of a current

    def solve(self, source: float, ohms: float, outputs: int, outside: Outside) -> Solution:
        co, do = not outputs & engine.CO_OFF, not outputs & engine.DO_OFF
        if not self._separate_terminals or (co and do):
            return self._one_path(source, ohms, co, do, outputs, outside)
        # Each terminal has only its own FET, so no body diode is in the way.
        load = self._one_path(source, ohms, do, do, outputs, replace(outside, charger=None))
        if not outside.charger:
            floats_up = self._charge_terminal_pulled_up and not co and not outputs & engine.PULL_VSS
            return replace(load, vm=source - ohms * load.current) if floats_up else load
        charger = self._one_path(source - ohms * load.current, ohms, co, co, 0, Outside(charger=outside.charger))
        return Solution(load.current + charger.current, min(load.vm, charger.vm), load.load_volts)

    def _one_path(self, source: float, ohms: float, co: bool, do: bool, outputs: int, outside: Outside) -> Solution:
        pull = 1 / self._pulls[0] if outputs & engine.PULL_VDD else 0.0
        for allowed, way, diode in ((do, 1, not co), (co, -1, not do)):
            if allowed:
                drop = way * BODY_DIODE * diode
                volts = outside.volts(source - drop, ohms + self._ohms, pull)
                current = (source - drop - volts) / (ohms + self._ohms)
                if current * way > 1e-9:
                    return Solution(current, drop + current * self._ohms, volts)
        if co and do:
            return Solution(0.0, 0.0, source)
        if outputs & self._precharge_bit and not do:
            volts = outside.volts(source, ohms + self.shunt + self._precharge_ohms, pull)
            current = (source - volts) / (ohms + self.shunt + self._precharge_ohms)
            return Solution(current, current * (self.shunt + self._precharge_ohms), volts)
        down = self._pulls[1] if outputs & engine.PULL_VSS else 1e3 * _LEAK_OHMS if pull else _LEAK_OHMS
        volts = outside.volts(source, down, pull)
        return Solution(0.0, source - volts, volts)


def body_diode(co: bool, do: bool, amperes: float) -> list[str]:
    """A warning, if this current heats the body diode of a FET that is off. It is positive on charge."""
    if co == do or (amperes if co else -amperes) < _HOT_DIODE_AMPERES:
        return []
    return [f"{abs(amperes):.3g} A flows through the body diode of {'DO' if co else 'CO'}, which is off"]
