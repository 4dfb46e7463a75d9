"""The mail that tells the engineers of a failure, even when the failure is the store's."""

import logging
from uuid import uuid4

from theatreplan.etl.errors import InputError, ServiceError
from theatreplan.etl.store import outbox
from theatreplan.outputs.letters import notice
from theatreplan.service import mail
from theatreplan.service.context import connected
from theatreplan.service.environment import Environment

log = logging.getLogger(__name__)


def alert(environment: Environment, what: str, cause: str) -> None:
    """`cause` must be free of patient data."""
    letter = notice(
        f"theatreplan: {what} failed",
        cause,
        "The last published schedule stands.",
        "`theatreplan runs` shows the run, and `theatreplan doctor` tries the set-up.",
    )
    key, stored = f"failure-{uuid4().hex[:12]}", False
    try:
        with connected(environment) as service:
            with service.store.transaction() as connection:
                outbox.enqueue(connection, key, "engineers", letter)
            stored = True
            mail.deliver(service)
    except (InputError, ServiceError):
        if not stored and (outcome := mail.send(environment, key, "engineers", letter.as_bytes())).status != "sent":
            log.warning("The failure mail is %s. %s", *outcome)
