PYTHON ?= python3
UV := .tools/bin/uv
BIN := .venv/bin
LINKS := $(addprefix theatreplan/,analytics dags etl optimizer sql)
IN_PARALLEL := --numprocesses 2 --dist loadfile --no-loadscope-reorder
LOWEST := .tools/lowest
QUICK_TESTS := tests/etl/test_database.py tests/etl/store tests/etl/files/test_workbook.py tests/theatreplan/outputs \
	tests/theatreplan/cli/test_schedule.py tests/theatreplan/service/test_freshness.py \
	tests/theatreplan/workflows/test_parallel.py

.PHONY: setup demo test test-lowest lint types wheel benchmark

setup: .venv/.installed $(LINKS)

demo: .venv/.running
	$(BIN)/theatreplan demo

test: lint types
	$(BIN)/pytest $(IN_PARALLEL)

# The tests again, on the lowest version of each library that pyproject.toml allows. QUICK=1 leaves out Airflow, and
# runs a few tests of each library.
test-lowest: $(UV)
	$(UV) venv --clear --python $(PYTHON) $(LOWEST)
	$(UV) pip install --python $(LOWEST) --resolution lowest-direct --group dev --editable '.$(if $(QUICK),,[celery])'
	$(LOWEST)/bin/pytest $(if $(QUICK),$(QUICK_TESTS),$(IN_PARALLEL))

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
