PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
READY := $(VENV)/ready
STUBS := $(VENV)/stubs
ONE_OF_EACH := S-82A1AAC S-8253DAI S-8245BAB S-8244AAA S-8209AAA
check_firmware = MYPYPATH=$(STUBS)/$(1) $(BIN)/mypy --config-file firmware/mypy.ini \
	--custom-typeshed-dir $(STUBS)/$(1) --exclude ports/$(2) firmware

.PHONY: demo test lint image boards bench verify-rp2040 verify-noise mutate

demo: $(READY)
	@$(BIN)/cellwarden simulate demo --on auto

test: lint
	$(BIN)/pytest -n auto --dist worksteal --cov

# The firmware is checked once for each port, since the two sets of stubs cannot be mixed.
lint: $(READY) $(STUBS)/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(call check_firmware,rp2,esp32)
	$(call check_firmware,esp32,rp2)

image: $(READY)
	$(BIN)/python -m cellwarden_tools.emulator.image $(URL)

boards: $(READY)
	$(BIN)/python -m cellwarden_tools.hardware.publish

bench: $(READY)
	$(BIN)/cellwarden bench --full

verify-rp2040: $(READY)
	$(BIN)/cellwarden verify $(ONE_OF_EACH) --on rp2040

verify-noise: $(READY)
	for seed in 1 2 3; do $(BIN)/cellwarden verify $(ONE_OF_EACH) --on rp2040 --noise $$seed || exit 1; done

mutate: $(READY)
	$(BIN)/python host_tests/mutate.py

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[emulator,dev]"
	@touch $@

$(STUBS)/ready: | $(READY)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --upgrade --target $(STUBS)/rp2 "micropython-rp2-rpi-pico-stubs==1.28.*"
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --upgrade --target $(STUBS)/esp32 "micropython-esp32-stubs==1.28.*"
	@touch $@
