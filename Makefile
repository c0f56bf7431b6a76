BIN := .venv/bin
# The first Python from 3.12 on that runs, on the path or under pyenv. Name another with PYTHON=.
CANDIDATES := python3.12 python3.13 python3 python $(addprefix python3.,14 15 16 17 18 19) \
	$(wildcard $(or $(PYENV_ROOT),$(HOME)/.pyenv)/versions/*/bin/python3)
IS_RECENT := -c 'import sys, venv; sys.exit(sys.version_info < (3, 12))'
PYTHON ?= $(shell for each in $(CANDIDATES); do $$each $(IS_RECENT) 2>/dev/null && echo $$each && break; done)
# One thread each: tests and studies already use a process per core.
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test test-slow lint papers studies calibration sweep bench backtest notebooks check-notebooks refresh-notebooks

demo: .venv/installed
	$(BIN)/lifezoo fit data/datasets/appliances.csv --model bathtub_mixture --seed 1 \
		--loss squared --loss linex:0.004 --loss entropy:-0.5 --report demo.html

test: .venv/installed
	$(BIN)/pytest -q -n 2 --dist loadfile -m 'not slow'

test-slow: .venv/installed
	$(BIN)/pytest -q -n 2 -m slow

# mypy finds the package only in a real tree, so link one together.
lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed/lifezoo
	cd build/typed/lifezoo && ln -s ../../../api/* $(addprefix ../../../,data losses models inference reports) .
	cd build/typed && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p lifezoo

papers studies calibration sweep: .venv/installed
	$(BIN)/python -m benchmarks.$@

bench: .venv/bench
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.census

backtest: .venv/bench
	$(BIN)/python -m benchmarks.backtest

notebooks: .venv/notebooks
	$(BIN)/jupyter lab notebooks

check-notebooks: .venv/installed
	$(BIN)/jupyter execute notebooks/*.ipynb

refresh-notebooks: .venv/installed
	$(BIN)/python notebooks/refresh.py notebooks/*.ipynb

.venv/installed: pyproject.toml
	@"$(PYTHON)" $(IS_RECENT) 2>/dev/null || { \
		echo "lifezoo needs Python 3.12 or later, and found none." >&2; \
		echo "Install one, or name yours: make $(MAKECMDGOALS) PYTHON=/path/to/python" >&2; exit 1; }
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@

.venv/bench .venv/notebooks: .venv/%: .venv/installed
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
