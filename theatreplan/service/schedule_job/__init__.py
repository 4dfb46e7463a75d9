"""The run that plans a horizon.

Each task of the DAG is the file of its name: extract, validate, group, solve, check, publish and
notify. runner.py runs them, and nightly.py starts a run for every open horizon.
"""

STEP_NAMES = ("extract", "validate", "group", "solve", "check", "publish", "notify")
