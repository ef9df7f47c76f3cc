PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
LOWEST := .venv/lowest
RESORT ?= $(wildcard ../shared/data/resort)

.PHONY: install demo test test-fast test-lowest lint bench screenshots constraints

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/uv || { $(PYTHON) -m venv .venv && $(BIN)/pip install --quiet uv; }
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -c constraints.txt -e ".[dev]"
	touch $@

demo: install
	$(BIN)/nightrate demo

test: install
	$(BIN)/python -m compileall -q flows tasks models expectations infra nightrate
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile $(SELECT)

test-fast:
	$(MAKE) test SELECT='-m "not slow"'

# Only Nightrate's own dependencies go to their lower bounds, and the test tools do not.
test-lowest: install
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip compile --quiet --python $(BIN)/python --resolution lowest-direct --extra llm --extra postgres \
		pyproject.toml -o $(LOWEST)/lowest.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST)/bin/python --compile-bytecode -c $(LOWEST)/lowest.txt -e ".[dev]"
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(LOWEST)/bin/pytest -m "not slow" $(SELECT)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -c constraints.txt -e ".[bench]"
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.year_of_nights
	$(BIN)/python -m benchmarks.bandits
	test -z "$(RESORT)" || $(BIN)/python -m benchmarks.cold_start $(RESORT) --as-of 2017-05-01

screenshots: install
	$(BIN)/python docs/screenshots.py

constraints:
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml -o constraints.txt
