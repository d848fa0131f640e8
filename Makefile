# Needs only Python 3.11 or later. Each target installs what it uses into .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: run lab test test-all check manual lessons

run: .venv/run-installed  ## Open the dashboard; ARGS go to `nmrdash serve`.
	$(BIN)/nmrdash serve $(ARGS)

lab: .venv/notebooks-installed  ## Open the course in JupyterLab.
	$(BIN)/jupyter lab notebooks/00_start.ipynb

test: .venv/dev-installed  ## Run the tests and the notebooks; ARGS go to pytest.
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder $(ARGS)

test-all:  ## The same with the slow tests.
	$(MAKE) test ARGS="-m 'slow or not slow' $(ARGS)"

manual: .venv/dev-installed  ## Build the manual into nmrdash/manual.
	$(BIN)/mkdocs build

lessons: .venv/dev-installed  ## Store the lessons' outputs; ARGS choose some.
	$(BIN)/python docs/tools/refresh_lessons.py $(ARGS)

check: manual  ## Lint, and check the types and the manual's links.
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("nmrdash needs Python 3.11 or later: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/run-installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable .
	@touch $@

.venv/%-installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable '.[$*]'
	@touch $@ .venv/run-installed

.PRECIOUS: .venv/%-installed
