"""The steps that a command and a DAG both call, a file for each job."""
