# Each target sets up what it needs in $(VENV). The machine needs only Rust and Python 3.11+.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml Cargo.toml Cargo.lock \
	$(shell find rust python -name '*.rs' -o -name '*.py' -o -name '*.pyi' -o -name Cargo.toml)
export PYO3_PYTHON := $(abspath $(BIN)/python)

.PHONY: demo test lint format bench wheel

demo: $(VENV)/library.stamp
	$(BIN)/python examples/gaussian_tail.py

test: $(VENV)/library.stamp $(VENV)/test.tools
	cargo test --locked --package rareevent-core
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

lint: $(VENV)/library.stamp $(VENV)/lint.tools
	cargo fmt --check
	cargo clippy --locked --all-targets -- --deny warnings
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

format: $(VENV)/lint.tools
	cargo fmt
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format

bench: $(VENV)/library.stamp
	$(BIN)/pip install --quiet '.[bench]'
	$(BIN)/pytest benches

wheel: $(VENV)/pip.stamp
	$(BIN)/pip wheel --no-deps --wheel-dir dist .

# Dependency groups need pip 25.1.
$(VENV)/pip.stamp:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet 'pip>=25.1'
	touch $@

# The library is installed as a wheel, so that tests see what users get.
$(VENV)/library.stamp: $(VENV)/pip.stamp $(SOURCES)
	$(BIN)/pip install --quiet .
	touch $@

$(VENV)/%.tools: $(VENV)/pip.stamp pyproject.toml
	$(BIN)/pip install --quiet --group $*
	touch $@
