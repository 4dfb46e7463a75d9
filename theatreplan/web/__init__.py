"""The pages that Airflow's API server shows. They only read the store, and know nothing of Airflow itself."""
