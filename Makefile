PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: run install test test-seeded test-slow lint bench

# At the paper's own 30 dB every mode is on the bound. At 16 dB they differ.
run: .venv/installed
	$(BIN)/isacnet run $(or $(ARGS),--set sensing.snr_db=16)

install: .venv/installed

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile $(ARGS)

test-seeded: .venv/installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile -m 'slow and not disruptive and not long' $(ARGS)

test-slow: .venv/installed-dev
	$(BIN)/pytest -q -m slow $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed
	$(BIN)/python benchmarks/run_all.py $(ARGS)

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) -e .
	touch $@

.venv/installed-dev: .venv/installed
	$(PIP) -e '.[dev]'
	touch $@
