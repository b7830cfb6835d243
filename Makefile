PYTHON ?= python3
MARKETS ?= ../shared/market-data
EUROPE ?= ../shared/europe
BIN := .venv/bin
READY := .venv/.ready
export MARKETS EUROPE
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo test test-lowest lint lab export notebooks models scenarios bench reproduce

$(READY): settings.ini constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: set PYTHON=...")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e ".[all,dev]"
	@touch $@

demo: $(READY)
	@mkdir -p build
	$(BIN)/ppa-nb example spain-solar > build/case.toml
	$(BIN)/ppa-nb value build/case.toml

lint: $(READY)
	$(BIN)/python tools/nb.py check
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/pytest -q -n 2
	PPA_NB_WORKERS=1 $(BIN)/nbdev-test --n-workers 2 --skip-folder-re '^(experiments|[_.])'

test-lowest:
	$(PYTHON) -m venv --clear build/lowest
	$(PYTHON) tools/lowest.py > build/lowest/versions.txt
	build/lowest/bin/pip install --quiet -c build/lowest/versions.txt -e ".[all,dev]"
	PATH="$(CURDIR)/build/lowest/bin:$$PATH" build/lowest/bin/pytest -q -n 2

lab: $(READY)
	$(BIN)/jupyter lab nbs/index.ipynb

export: $(READY)
	$(BIN)/nbdev-export

notebooks: $(READY)
	PPA_NB_WORKERS=1 $(BIN)/python tools/nb.py run

reproduce: $(READY)
	$(BIN)/ppa-nb reproduce "$(MARKETS)" --out reports
	$(BIN)/python tools/store_experiments.py

models: $(READY)
	$(BIN)/python tools/bundle.py "$(EUROPE)"

scenarios: $(READY)
	$(BIN)/python tools/scenarios.py "$(EUROPE)"

bench: $(READY)
	$(BIN)/python tools/bench.py $(SECTIONS)
