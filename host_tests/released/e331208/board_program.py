"""A user's own script, written against what this release added. It runs on a pico_bare that has an S-82A1AAC."""

import json
import time

import cellwarden
import machine

status = cellwarden.status()
assert status.version == cellwarden.__version__ and isinstance(status.not_protected, list)

cellwarden.report(3600, to=machine.UART(0, 115200, txbuf=2048))
cellwarden.report(None)
try:
    cellwarden.report(0.01)
except ValueError:
    pass
else:
    raise AssertionError("a line every 10 ms was accepted")

settings = cellwarden.configure("PACK-LFP", 3, vdiov1="6A", tdiov1="25ms", charge_max_c="35C").settings
assert settings["charge_max_c"] == 35 and abs(settings["vdiov1"] - 0.03) < 1e-6  # across 5 mOhm
cellwarden.inputs(cells=3.3, current=-6.5, vm=9.9)
time.sleep_ms(50)
assert json.loads(json.dumps(cellwarden.status().data))["status"] == ["discharge_overcurrent_1"]

print("finished")
