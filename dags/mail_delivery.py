"""### Mail delivery

Sends whatever waits in the outbox because the mail server was down or said "later". A mail that still cannot
be sent fails no task: see `theatreplan mail list`. If the store is down, the engineers hear of it once a day.
"""

from datetime import timedelta
from functools import partial

from airflow.sdk import CronTriggerTimetable, dag, task

from theatreplan.dags.wiring import dag_options, mail_failure, mail_time_out, with_service


@dag(
    schedule=CronTriggerTimetable("*/10 * * * *", timezone="UTC"),
    dagrun_timeout=timedelta(hours=2),
    doc_md=__doc__,
    **dag_options(on_failure_callback=partial(mail_time_out, daily=True)),
)
def mail_delivery() -> None:
    @task(execution_timeout=timedelta(minutes=30), retries=1, on_failure_callback=partial(mail_failure, daily=True))
    def send() -> None:
        from theatreplan.service.mail.delivery import deliver

        with_service(deliver)

    send()


mail_delivery()
