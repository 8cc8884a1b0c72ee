PYTHON ?= python3
BIN := .venv/bin
CPP := $(wildcard sycl_backend/*.?pp sycl_backend/*/*.?pp sycl_backend/*/*/*.hpp)
# xdist would leave the files of a few slow tests to the end, for one worker alone.
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder
# These need threads that really race. The rest are faster when the workers share no core.
THREADED := $(patsubst %,tests/test_%.py,gradients backends detail losses optimiser degenerate radiometry)

.PHONY: fit test lint kernels format notebooks

fit: .venv/installed
	$(BIN)/python cli.py fit scenes/lego $(ARGS)

test: .venv/installed
	$(MAKE) --jobs 2 lint kernels
	$(PYTEST) $(THREADED) $(ARGS)
	$(PYTEST) --core-each $(addprefix --ignore=,$(THREADED)) $(ARGS)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror $(CPP)
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

kernels: .venv/installed
	$(BIN)/python cli.py doctor

format: .venv/installed
	$(BIN)/ruff check --fix-only --quiet .
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CPP)

notebooks: .venv/installed
	$(BIN)/jupyter execute --inplace notebooks/*.ipynb

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[sycl,dev]"
	touch $@
