PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Further arguments for pytest, as in: make test ARGS="-k cass"
ARGS ?=

.PHONY: demo test lint bench

demo: $(VENV)/.installed
	$(BIN)/cassimg reconstruct sample:astronaut --snr 10 --figure astronaut.figure.png

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-dev
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/lasso_speed.py
	$(BIN)/python benchmarks/refine_speed.py
	$(BIN)/python benchmarks/frame_rate.py
	$(BIN)/python benchmarks/evaluation_speed.py

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
