PYTHON ?= python3
BIN := .venv/bin
UV ?= $(BIN)/uv
TEST_SCALE ?= 25
PACKAGES := db ingest models service
INSTALLER ?= $(BIN)/pip install --no-compile

# pip would compile on one core, and the libraries' own tests too.
install = $(INSTALLER) --quiet -c constraints.txt -e $(1) && \
	{ $(BIN)/python -m compileall -qq -j0 -x '/(tests?|mypy|pip)/' .venv/lib $(PACKAGES) || true; }
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test stress lint bench docs validate lowest

demo: .venv/.base
	$(BIN)/sondecast demo

# Every core already has a test to run, and each process that a test starts would start its own pool of threads.
test stress: export OPENBLAS_NUM_THREADS := 1

test: .venv/.dev
	$(BIN)/pytest -n auto --dist worksteal $(PYTEST_ARGS)

stress: .venv/.dev
	TEST_SCALE=$(TEST_SCALE) $(BIN)/pytest -n auto --dist worksteal -m "stress or hypothesis" $(PYTEST_ARGS)

lint: .venv/.dev build/typing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev
	$(BIN)/python benchmarks/run.py $(BENCH_ARGS)

validate: .venv/.dev
	$(BIN)/python -m validation

# The install is not editable, so this also tries the wheel. setuptools would pack whatever is left in build/lib.
lowest: | $(BIN)/python
	test -x $(UV) || $(BIN)/pip install --quiet -c constraints.txt uv
	rm -rf build/lowest build/lib
	$(UV) venv --quiet --python $(BIN)/python build/lowest
	$(UV) pip install --quiet --python build/lowest --resolution lowest-direct -r pyproject.toml --extra all .
	build/lowest/bin/python tools/try_install.py

docs: .venv/.docs
	TYPER_USE_RICH=0 $(BIN)/python tools/make_docs.py
	$(BIN)/python -m sphinx --quiet --fresh-env build/docs-source build/docs

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(call install,.)
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(call install,".[dev]")
	@touch $@ .venv/.base

.venv/.docs: pyproject.toml constraints.txt | $(BIN)/python
	$(call install,".[docs]")
	@touch $@ .venv/.base

# mypy cannot follow the package-dir mapping, so it gets a tree of links with the installed shape.
build/typing:
	mkdir -p $@/sondecast
	for name in $(PACKAGES); do ln -s ../../../$$name $@/sondecast/$$name; done
