PYTHON ?= python3
UV := .tools/bin/uv
BIN := .venv/bin
LAYERS := analytics dags etl optimizer sql

.PHONY: setup demo test lint types wheel benchmark

setup: .venv/.installed

demo: .venv/.running
	$(BIN)/theatreplan demo

test: lint types
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy takes module names from paths, so it is shown the layers as they are installed (see pyproject.toml).
types: setup
	@tree=$$(mktemp -d) && trap 'rm -r "$$tree"' EXIT && mkdir "$$tree/theatreplan" && \
	for part in theatreplan/* $(LAYERS); do ln -s "$(CURDIR)/$$part" "$$tree/theatreplan/"; done && \
	cd "$$tree" && "$(CURDIR)/$(BIN)/mypy" --config-file "$(CURDIR)/pyproject.toml" \
		--cache-dir "$(CURDIR)/.mypy_cache" --package theatreplan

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
