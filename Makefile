PYTHON ?= python3
UV := .tools/bin/uv
BIN := .venv/bin
LINKS := $(addprefix theatreplan/,analytics dags etl optimizer sql)

.PHONY: setup demo test lint types wheel benchmark

setup: .venv/.installed $(LINKS)

demo: .venv/.running
	$(BIN)/theatreplan demo

test: lint types
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: setup
	$(BIN)/mypy --package theatreplan

# The layers install inside the package (see pyproject.toml). These links show editors and mypy that shape.
$(LINKS):
	ln -s ../$(@F) $@

wheel: $(UV)
	$(UV) build --wheel

benchmark: setup
	$(UV) sync --frozen --inexact --all-extras --group benchmark
	$(BIN)/python -m benchmarks $(ARGS)

$(UV):
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet 'uv>=0.13,<0.14'

# The demo needs neither Airflow nor the development tools.
.venv/.running: $(UV) pyproject.toml uv.lock
	$(UV) sync --frozen --inexact --no-dev --python $(PYTHON)
	touch $@

.venv/.installed: $(UV) pyproject.toml uv.lock
	$(UV) sync --frozen --inexact --all-extras --python $(PYTHON)
	touch $@
