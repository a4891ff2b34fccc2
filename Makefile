PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
ONE_THREAD = OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 NUMBA_NUM_THREADS=1

.PHONY: demo test lint docs pictures bench

demo: $(VENV)/plot.installed
	mkdir -p out
	$(BIN)/rbfpde solve examples/le1.toml -o out/le1.vtu --plot out/le1.png

test: $(VENV)/dev.installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2

lint: $(VENV)/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/docs.installed
	$(BIN)/mkdocs build --strict

# The submodel's example needs CalculiX.
pictures: $(VENV)/bench.installed
	$(BIN)/python docs/make_gallery.py
	$(BIN)/python benchmarks/bench_smooth.py docs/images/smooth-problem.png

bench: $(VENV)/bench.installed
	for script in benchmarks/bench_*.py; do $(ONE_THREAD) $(BIN)/python $$script || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/%.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
