PYTHON ?= python3
BIN := .venv/bin

CHECKS := check-lint check-format check-types check-imports

.PHONY: demo quick test bench quick-tests $(CHECKS)

demo: .venv/.runtime
	@exec $(BIN)/nmos-mxl demo

quick: .venv/.dev
	@$(MAKE) --no-print-directory --jobs --keep-going --output-sync quick-tests $(CHECKS)

quick-tests: .venv/.dev
	$(BIN)/pytest -q -n 2 -m "not process" $(ARGS)

# The tests start hundreds of servers. With PYTHONDONTWRITEBYTECODE set, each would compile the source anew.
test: $(CHECKS)
	$(BIN)/python -m compileall -q app mxl nmos
	$(BIN)/pytest -n 3 $(ARGS)

check-lint: .venv/.dev
	$(BIN)/ruff check .

check-format: .venv/.dev
	$(BIN)/ruff format --check .

check-types: .venv/.dev
	$(BIN)/mypy

check-imports: .venv/.dev
	$(BIN)/lint-imports

bench: .venv/.dev
	$(BIN)/python -m benchmarks $(ARGS)

.venv/.runtime: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e .
	@touch $@

.venv/.dev: .venv/.runtime
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	@touch $@
