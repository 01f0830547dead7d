# Each target sets up what it needs in .venv. It takes Python 3.10 or later and a C compiler.
PYTHON ?= python3
WHEEL_PYTHON ?= $(PYTHON)
OLDEST_PYTHON ?= python3.10
FREE_THREADED_PYTHON ?= python3.14t
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
C_FILES := $(wildcard csrc/*.[ch] csrc/*/*.[ch] tinympc/_engine/native/*.[ch])
CPP_FILES := $(wildcard tinympc/_dropin/module/*pp tinympc/_dropin/module/*/*pp)
COMPILED := $(C_FILES) $(wildcard tinympc/*/*.pyx tinympc/*/*.pxd tinympc/*/*.pxi)
# Each of these compiles alone. The rest gather others, or are in double precision alone.
UNITS := $(filter-out %/all.c csrc/board/% csrc/qp/%,$(wildcard csrc/*/*.c)) csrc/qp/small.c
WARNINGS := -std=c99 -pedantic -Wall -Wextra -Wshadow -Wconversion -Wdouble-promotion -Wvla -Werror

.PHONY: demo fly published quick test lint site bench wheel oldest free-threaded clean

demo: .venv/package
	$(BIN)/tinympc demo

fly: .venv/package
	$(BIN)/python examples/firmware/fly.py

# The package that TinyMPC stands in for. It has our name, so it gets an environment of its own.
published: .venv/published/installed

quick: .venv/package .venv/extra-test
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal --quick

test: .venv/package .venv/extra-test
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal -rs

lint: .venv/package .venv/extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(C_FILES) $(CPP_FILES) examples/firmware/*.[ch]
	for file in $(sort $(UNITS) $(wildcard csrc/qp/*.c)); do \
	    $(CC) $(WARNINGS) -Icsrc -O2 -c $$file -o /dev/null || exit; \
	done
	for file in $(UNITS); do $(CC) $(WARNINGS) -Icsrc -O2 -DMPC_FLOAT -c $$file -o /dev/null || exit; done
	$(CC) $(WARNINGS) -Icsrc -O1 -DMPC_UNSIZED -c tinympc/_engine/native/vector.c -o /dev/null
	$(CC) $(WARNINGS) -Icsrc -fsyntax-only tinympc/_engine/native/*.c

site: .venv/package .venv/extra-docs
	$(BIN)/python -m mkdocs build --strict

bench: published .venv/extra-bench
	$(BIN)/python benchmarks/run.py

wheel:
	PYTHON=$(WHEEL_PYTHON) wheels/build.sh

oldest:
	PYTHON=$(OLDEST_PYTHON) wheels/oldest.sh

free-threaded:
	PYTHON=$(FREE_THREADED_PYTHON) wheels/free_threaded.sh

clean:
	rm -rf .venv build dist tinympc.egg-info tinympc/*/*.so

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/package: pyproject.toml setup.py $(COMPILED) | $(BIN)/python
	@echo "Compiling tinympc, which takes a minute or two."
	$(PIP) --editable .
	@touch $@

.venv/published/installed: | $(BIN)/python
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check tinympc==0.0.8
	@touch $@

# An extra's packages alone, as installing ".[extra]" would compile again.
.venv/extra-%: pyproject.toml | .venv/package
	$(PIP) $$($(BIN)/python -c "from importlib.metadata import requires; \
	    print(*(r.split(';')[0] for r in requires('tinympc') if r.endswith('\"$*\"')))")
	@touch $@
