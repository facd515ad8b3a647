PYTHON ?= python3
BIN := .venv/bin
# Release 0.1.0, which the benchmarks compare with.
RELEASE := 676aad6
PARALLEL := -q -n auto --dist loadfile
# What is run at the lowest versions: the tests that lean most on the libraries.
SLICE := tests/models/laws tests/released tests/pipelines/cli tests/pipelines/data tests/pipelines/ingest \
	tests/pipelines/report tests/pipelines/analysis tests/pipelines/planning/test_scheduling.py \
	tests/pipelines/evaluation/test_description.py

.PHONY: demo test test-slow test-lowest lint manual benchmarks

demo: .venv/installed
	$(BIN)/queuelens demo --out out

test: .venv/installed-dev
	$(BIN)/pytest $(PARALLEL) -m "not slow"

test-slow: .venv/installed-dev
	$(BIN)/pytest $(PARALLEL) -m slow

# The demo carries on past a step that fails, so its exit code is not enough.
test-lowest: export NUMBA_CACHE_DIR := $(CURDIR)/.venv-lowest/compiled
test-lowest: .venv-lowest/installed
	.venv-lowest/bin/queuelens demo --out .venv-lowest/demo > .venv-lowest/demo.txt
	! grep Skipped .venv-lowest/demo.txt
	.venv-lowest/bin/pytest $(PARALLEL) -m "not slow" $(SLICE)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

manual: .venv/installed-dev
	QUEUELENS_REFRESH=1 $(BIN)/pytest -q -n auto tests/test_manual.py -k real_output

# Whole commands are timed with both sides installed as a user would, so repeat this after a change.
benchmarks: .venv/installed .venv-peers/installed .venv-release/installed .venv-current/bin/python
	.venv-current/bin/python -m pip install --quiet .
	rm -rf build
	@echo "Ready. Run any script in benchmarks/, such as: $(BIN)/python benchmarks/fitters.py"

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv-current/bin/python:
	$(PYTHON) -m venv .venv-current

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed

.venv-lowest/installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python .ci/lowest.py > .venv-lowest/pins.txt
	.venv-lowest/bin/python -m pip install --quiet --constraint .venv-lowest/pins.txt --editable ".[dev]"
	touch $@

.venv-peers/installed: benchmarks/peers.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --requirement benchmarks/peers.txt
	touch $@

.venv-release/installed:
	$(PYTHON) -m venv --clear .venv-release
	git archive --output .venv-release/source.tar.gz --prefix queuelens/ $(RELEASE)
	.venv-release/bin/python -m pip install --quiet .venv-release/source.tar.gz
	touch $@
