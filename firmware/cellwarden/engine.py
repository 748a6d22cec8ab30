"""The engine's inputs and outputs, by the names that a family's rules use. `engine_core.py` is the engine itself.

Users' family files import some of these names, and `docs/public.md` lists which. Those must stay here.
"""

ZERO = 1 << 28  # an input of 0 V. Inputs are millionths (microvolts) plus this
MOST_CELLS = 16
MEAN_US = 64_000

# Inputs. Each is the place of its value in the engine's table. The engine works out PACK, SHARE and VDD.
VINI = 25  # across the shunt; positive in a discharge
VM = 26  # at the pack's negative terminal
PACK = 27  # VDD - VM
SHARE = 28  # VM less a share of VDD
VDD = 29  # the sum of the cells
TH = 30  # the thermistor's ratio. This input and those after it are compared only if queued
CTL = 31
CTLC = 32
CTLD = 33
PSI = 34
HOLD = 35  # high while `off()` holds the gates off
BAD_SENSOR = 36
BAD_THERMISTOR = 37
SHORT_LATCH = 38  # high once the board itself has cut a short
RAIL_GOOD = 39
MEAN = 40  # VINI behind a first-order filter of MEAN_US. A board, or `logic.py`, works it out
CELL = 41  # the first cell

# Outputs.
CO_OFF = 1  # turn the charge FET off
DO_OFF = 2  # turn the discharge FET off
PULL_VDD = 4
PULL_VSS = 8
PSO = 16
FUSE = 32
FAULT = 64
BLEED = 128  # bypass every cell that is not overdischarged
NO_BALANCE = 256
SHORT_MASKED = 512  # the part ignores a short for now, so a port must not cut one
POWER_OFF = 1024  # a board lets go of its own supply
SPARES = 15 << 11  # the outputs that a user's own family names
NO_SPARES = 1 << 15
BLEED_HIGH = 1 << 16  # bypass every overcharged cell
BOTH_GATES = CO_OFF | DO_OFF
ALL_OFF = CO_OFF | DO_OFF | FAULT | NO_BALANCE | NO_SPARES

# The statuses that code knows by their bits. `rules.STATUSES` lists them all.
CURRENT_TRIPS = 0b1111 << 3  # the three discharge levels, and the charge overcurrent
POWER_SAVE = 1 << 14
SENSOR_FAULT = 1 << 15
BOARD_TRIPS_SHIFT = 28
BOARD_TRIPS = BOTH_GATES << BOARD_TRIPS_SHIFT  # no latch sets these: a board's guard does, for the gate that it cuts
