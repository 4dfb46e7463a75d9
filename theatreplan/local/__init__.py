"""The servers that run on this machine: Postgres and Airflow, and the demo."""
