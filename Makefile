PYTHON ?= python3
JOBS ?= auto
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
RUNNABLE := .venv/runnable
READY := .venv/ready
FITTING := .venv/fitting

# The tests start Python hundreds of times, and would compile every module each time.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup run flash quick test soak lint interfaces bench fit pictures

setup: $(READY)

# What the ubms command needs. The build back end is installed first, so that its own dependencies are pinned too.
$(RUNNABLE): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ubms needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(PIP) hatchling editables setuptools wheel
	$(PIP) --no-build-isolation --editable .
	touch $@

# What the tests and checks need as well. yakut needs cobs, which has no wheel: setuptools builds it with a C compiler.
$(READY): $(RUNNABLE)
	$(PIP) --no-build-isolation --editable '.[dev]'
	rm -rf .venv/typings
	$(PIP) --target .venv/typings micropython-rp2-rpi-pico2-stubs
	touch $@

# numba, which runs the gauge over the recordings in $UBMS_CELLS.
$(FITTING): $(READY)
	$(PIP) --no-build-isolation --editable '.[fit]'
	touch $@

run: $(RUNNABLE)
	@$(BIN)/ubms sim

# make flash BOARD=pico2 [PORT=/dev/ttyACM0] [DEMO=1]. A PORT in the environment is usually a web server's.
flash: $(RUNNABLE)
	$(if $(BOARD),,$(error name the board, as in: make flash BOARD=pico2))
	@$(BIN)/ubms flash --board '$(BOARD)' $(if $(filter command%,$(origin PORT)),--port '$(PORT)') $(if $(filter-out 0,$(DEMO)),--demo)

# The tests that start no program, link nothing and simulate only seconds.
quick: $(READY)
	$(BIN)/pytest -n $(JOBS) --dist loadfile --quick -rfE

test: $(READY)
	$(BIN)/pytest -n $(JOBS) --dist loadgroup --durations=20

soak: $(READY) $(if $(UBMS_CELLS),$(FITTING))
	$(BIN)/pytest -n $(JOBS) --dist worksteal -m soak --durations=20

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo --cache-dir build/import-linter
	$(BIN)/python host_tests/support/source_rules.py
	$(BIN)/mypy
	$(BIN)/mypy --config-file tools/mypy-board.ini
	@mkdir -p build
	find firmware lib boards -name '*.py' -print0 | xargs -0 -n 1 $(BIN)/mpy-cross -march=armv7m -o build/lint.mpy

# Whether programs that were written against a release still find what they use.
interfaces: $(READY)
	$(BIN)/python tools/interfaces.py

# SUBJECTS="simulator ..." runs only those. rp2040 needs IMAGE=FILE.uf2, the stock MicroPython of the first Pico.
bench: $(READY) $(if $(UBMS_CELLS),$(FITTING))
	$(BIN)/python -m ubms.bench $(if $(and $(IMAGE),$(filter command%,$(origin IMAGE))),--image '$(IMAGE)') $(SUBJECTS)

# Makes the gauge's curves and constants again, from the recordings in $UBMS_CELLS.
fit: $(FITTING)
	$(BIN)/python -m ubms.fitting

pictures: $(READY)
	$(BIN)/python -m ubms.manual.pictures
