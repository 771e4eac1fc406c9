PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint bench notebooks

demo: $(VENV)/.has-core
	$(BIN)/python recipes/quickstart.py

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -q -n 2

lint: $(VENV)/.has-test
	$(BIN)/ruff check .
	$(BIN)/mypy modelkit

bench: $(VENV)/.has-bench
	$(BIN)/python -m compileall -q modelkit
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/budgets.py

notebooks: $(VENV)/.has-lessons
	mkdir -p output
	for lesson in lessons/*.py; do $(BIN)/jupytext $$lesson -o output/$$(basename $$lesson .py).ipynb; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e "$(if $(filter core,$*),.,.[$*])"
	touch $@
