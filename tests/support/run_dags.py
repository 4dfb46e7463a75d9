"""Runs DAGs under `dag.test()`, in a process of its own, because Airflow reads its settings at import.

The argument is a JSON list of [dag id, conf]. The last line printed has each run's state and its tasks'.
"""

import json
import sys
from datetime import timedelta
from importlib.resources import files

from airflow.dag_processing.dagbag import DagBag

bag = DagBag(str(files("theatreplan.dags")))
assert not bag.import_errors, bag.import_errors
assert set(bag.dags) == {
    "fortnightly_schedule",
    "nightly_replan",
    "mail_delivery",
    "weight_analytics",
    "weight_approval",
}
for dag in bag.dags.values():
    assert dag.max_active_runs == 1 or dag.dag_id == "weight_approval"
    assert dag.doc_md, dag
    assert dag.dagrun_timeout, dag
    assert dag.on_failure_callback, dag
    for task in dag.tasks:
        assert task.retries, task
        assert task.execution_timeout, task
        assert task.on_failure_callback, task
        task.retries, task.retry_delay = 1, timedelta(0)

results = []
for dag_id, conf in json.loads(sys.argv[1]):
    run = bag.dags[dag_id].test(logical_date=None, run_conf=conf)
    results.append([run.state, [[task.task_id, task.state, task.try_number] for task in run.get_task_instances()]])
print(json.dumps(results))
