"""The run that plans a horizon. Each task of the DAG is the file of its name."""
