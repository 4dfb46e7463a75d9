-- Airflow keeps its own tables apart from the store.
CREATE DATABASE airflow;
