PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
READY := $(VENV)/ready
DEV_READY := $(VENV)/dev-ready
STUBS := $(VENV)/stubs
IMAGE := $(BIN)/python -m cellwarden_tools.emulator.image
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --prefer-binary --no-compile
# pip compiles nothing here, so Python must keep what it compiles.
unexport PYTHONDONTWRITEBYTECODE
PYTEST := $(BIN)/pytest -n auto --dist worksteal
QUICK := (quick or not (slow or rp2040 or ngspice or chromium or exhaustive))
ONE_OF_EACH := S-8245BAB S-8253DAI S-82A1AAC S-8244AAA S-8209AAA BQ29700 S-8261AAJ HY2120-CB
PROBES := tools/cellwarden_tools/selftest/on_board
STAND_IN := tools/cellwarden_tools/emulator/on_board
KICAD_PROJECT := boards/pico_1s/kicad/pico_1s
FOR_THE_MAKER := build/pico_1s/
check_firmware = MYPYPATH=$(STUBS)/$(1):$(PROBES):$(STAND_IN):firmware $(BIN)/mypy --explicit-package-bases --config-file firmware/mypy.ini \
	--custom-typeshed-dir $(STUBS)/$(1) --exclude $(2) firmware

.PHONY: demo test test-all test-slow lint image any-image mip boards pictures kicad bench verify-rp2040 verify-noise mutate mutate-verify

demo: $(READY)
	-@$(IMAGE) --if-missing
	@$(BIN)/python -m cellwarden_tools demo

test: lint any-image
	$(PYTEST) --maxprocesses 4 --cov -m "$(QUICK)"

# Coverage slows a test down, so only `test` measures it.
test-all: test test-slow
	$(PYTEST) -m exhaustive

test-slow: $(DEV_READY) any-image
	$(PYTEST) -m "not $(QUICK) and not exhaustive"

# The firmware is checked once for each port, since the two sets of stubs cannot be mixed.
lint: $(DEV_READY) $(STUBS)/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONPATH=firmware:tools $(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy
	$(call check_firmware,rp2,"(ports/esp32/(port|bare)|guarded/esp32)\.py") $(wildcard $(STAND_IN)/*.py) \
		$(addprefix $(PROBES)/,loader.py probe.py probe_pico.py)
	$(call check_firmware,esp32,"(ports/rp2/(port|bare|interrupt|runtime|fence)|guarded/(adc|bitstream|pio)|repl/background)\.py") $(addprefix $(PROBES)/,probe.py probe_esp32.py)

image: $(READY)
	$(IMAGE) $(URL)

any-image: $(READY)
	@$(IMAGE) --if-missing

mip: $(READY)
	$(BIN)/python tools/scripts/mip_package.py build/mip

boards: $(DEV_READY)
	$(BIN)/python tools/scripts/publish_boards.py

pictures: $(DEV_READY)
	$(BIN)/python tools/scripts/draw_protector.py
	$(BIN)/cellwarden simulate examples/overload.toml --plot docs/guides/overload.png

# Checks pico_1s's KiCad project, and writes what a board maker needs. It takes KiCad 9.
kicad: $(DEV_READY)
	kicad-cli version
	$(BIN)/pytest -q host_tests/tools/test_kicad.py
	mkdir -p $(FOR_THE_MAKER)
	kicad-cli pcb export gerbers --use-drill-file-origin -o $(FOR_THE_MAKER) \
		-l F.Cu,B.Cu,F.Paste,F.SilkS,B.SilkS,F.Mask,B.Mask,Edge.Cuts $(KICAD_PROJECT).kicad_pcb
	kicad-cli pcb export drill --drill-origin plot -o $(FOR_THE_MAKER) $(KICAD_PROJECT).kicad_pcb
	kicad-cli pcb export pos --format csv --units mm --smd-only --use-drill-file-origin \
		-o $(FOR_THE_MAKER)placement.csv $(KICAD_PROJECT).kicad_pcb
	kicad-cli sch export pdf -o $(FOR_THE_MAKER)schematic.pdf $(KICAD_PROJECT).kicad_sch
	cp boards/pico_1s/parts.csv $(FOR_THE_MAKER)

bench: any-image
	$(BIN)/cellwarden bench --full

# The parts are measured two at a time.
verify-rp2040: any-image
	echo $(ONE_OF_EACH) | xargs -n 1 -P 2 $(BIN)/cellwarden verify --on rp2040

verify-noise: any-image
	for part in $(ONE_OF_EACH); do for seed in 1 2 3; do echo $$seed $$part; done; done \
		| xargs -n 2 -P 2 $(BIN)/cellwarden verify --on rp2040 --noise

mutate: $(DEV_READY)
	$(BIN)/python host_tests/mutate.py

mutate-verify: $(DEV_READY)
	$(BIN)/python host_tests/mutate_families.py

# Where a part of the emulator has no wheel and nothing can compile it, all else is still installed.
$(READY): pyproject.toml firmware/cellwarden/__init__.py $(wildcard tools/cellwarden_tools/emulator/*.[ch])
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) -e ".[emulator,web]" || $(INSTALL) -e ".[web]"
	@touch $@

$(DEV_READY): $(READY)
	$(INSTALL) -e ".[dev]"
	@touch $@

$(STUBS)/ready: | $(READY)
	$(INSTALL) --upgrade --target $(STUBS)/rp2 "micropython-rp2-rpi-pico-stubs==1.28.*"
	$(INSTALL) --upgrade --target $(STUBS)/esp32 "micropython-esp32-stubs==1.28.*"
	@touch $@
