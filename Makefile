# Each target makes .venv if it is missing or older than pyproject.toml.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint calibration examples bench

demo: $(VENV)/.plot
	$(BIN)/python examples/quickstart.py

test: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n auto

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

calibration: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n auto -m calibration

examples: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n auto --doctest-modules skspatial
	for script in examples/*.py; do $(BIN)/python $$script || exit 1; done

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ARGS)

EXTRAS_plot := .[plot]
EXTRAS_dev := .[dev]
EXTRAS_bench := .[datasets]
PEERS_bench := gpboost

$(VENV)/.plot $(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '$(EXTRAS_$*)' $(PEERS_$*)
	touch $@
