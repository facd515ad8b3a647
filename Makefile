PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint manual benchmarks

demo: .venv/installed
	$(BIN)/queuelens demo --out out

test: .venv/installed-dev
	$(BIN)/pytest -q -n auto --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

manual: .venv/installed-dev
	QUEUELENS_REFRESH=1 $(BIN)/pytest -q -n auto tests/test_manual.py -k real_output

benchmarks: .venv/installed .venv-peers/installed
	@echo "Ready. Run any script in benchmarks/, such as: $(BIN)/python benchmarks/fitters.py"

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed

.venv-peers/installed: benchmarks/peers.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --requirement benchmarks/peers.txt
	touch $@
