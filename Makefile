PYTHON ?= python3
BIN := .venv/bin
DEMO := delay-2021-table qin-2023-volunteers made-up overnight clinic
BENCH := targets throughput reading tables long_night spicher_cnn

.PHONY: setup demo test lint bench lock

setup: .venv/.installed

.venv/.installed: requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fmlib needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -r requirements.lock
	$(BIN)/pip install --quiet --no-deps --no-build-isolation -e .
	touch $@

demo: setup
	@set -e; for study in $(DEMO); do $(BIN)/fmlib run studies/$$study; done
	$(BIN)/fmlib lessons

test: setup
	$(BIN)/pytest -n auto --dist loadfile

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: setup
	@set -e; for name in $(BENCH); do echo "== $$name"; $(BIN)/python benchmarks/$$name.py; done

# Pins what .venv holds. Upgrade packages there first.
lock:
	{ echo '# Written by `make lock`.'; $(BIN)/pip freeze --exclude-editable | sed 's/+cpu$$//'; } > requirements.lock
