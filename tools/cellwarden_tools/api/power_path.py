"""The shunt and the FETs, and the VM that they give: one model for `simulate`, `replay`, `select` and `Protector`."""

from dataclasses import dataclass

from cellwarden import engine
from cellwarden.settings import Settings, units

CHARGE, REST, DISCHARGE = 1, 0, -1
BODY_DIODE = 0.6
SHORT_OHMS = 0.005  # of a hard short across the terminals
USUAL_SHUNT, USUAL_FETS = 0.005, 0.020
_OPEN_CHARGER = 1.0  # how far an unloaded charger stands above the cells


@dataclass(frozen=True)
class PowerPath:
    """In ohms. `fets` is both together. `shunt` is 0 for a part that senses its current across the FETs."""

    shunt: float
    fets: float
    assumed: tuple[str, ...] = ()  # in words, each resistance that was not given

    @classmethod
    def of(cls, settings: Settings, shunt: float | None, fets: float | None) -> "PowerPath":
        """For a part that senses across its FETs, a `shunt` stands for them unless `fets` is given too."""
        if settings.family.SENSE == "vm":
            shunt, fets = 0.0, fets or shunt
        assumed = [f"a shunt of {units.show(USUAL_SHUNT, 'Ohm')}"] * (shunt is None)
        assumed += [f"FETs of {units.show(USUAL_FETS, 'Ohm')}"] * (fets is None)
        return cls(USUAL_SHUNT if shunt is None else shunt, fets or USUAL_FETS, tuple(assumed))

    @property
    def ohms(self) -> float:
        return self.shunt + self.fets

    @property
    def sense_ohms(self) -> float:
        return self.shunt or self.fets


def vm_terms(direction: int, outputs: int) -> tuple[int, int, int]:
    """(a, b, c) in VM = a * VDD + b * drop + c, in microvolts, where nothing but the current's direction is known.

    `drop` is the current, positive on discharge, times `PowerPath.ohms`.
    """
    diode = round(BODY_DIODE * 1e6)
    if direction == DISCHARGE:
        if outputs & engine.DO_OFF:
            return 1, 0, 0
        return 0, 1, diode if outputs & engine.CO_OFF else 0
    if direction == CHARGE:
        if outputs & engine.CO_OFF:
            return 0, 0, -round(_OPEN_CHARGER * 1e6)
        return 0, 1, -diode if outputs & engine.DO_OFF else 0
    return (1, 0, 0) if outputs & engine.PULL_VDD and outputs & (engine.CO_OFF | engine.DO_OFF) else (0, 0, 0)


def outputs_at_power_on(settings: Settings) -> int:
    """What VM answers to before the logic has run."""
    return engine.DO_OFF | engine.PULL_VDD if settings.values.get("first_connection") == "off" else 0
