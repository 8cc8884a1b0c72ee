PYTHON ?= python3
BIN := .venv/bin
CPP := $(wildcard sycl_backend/*.?pp sycl_backend/kernels/*.hpp)

.PHONY: fit test lint format notebooks

fit: .venv/installed
	$(BIN)/python cli.py fit scenes/lego $(ARGS)

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror $(CPP)
	$(BIN)/mypy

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
