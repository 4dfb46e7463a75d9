"""The Airflow DAGs: schedule and wiring, no logic."""
