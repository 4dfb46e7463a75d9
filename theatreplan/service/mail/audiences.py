"""Who gets which mail. Each mail goes to one of three audiences, and none holds patient data.

management: THEATREPLAN_REPORT_TO. It must be set if there is a mail server.
  - The first version of each horizon, as totals.
  - A revision, only if it is serious. bookings/serious_changes.py decides that.
  - The monthly report.

office (the booking office): THEATREPLAN_OFFICE_TO, or else management's addresses.
  - The number of patients to phone, why their bookings changed, and the new action items. If the office has
    no address of its own, there is no such mail about a first version: management's then has the action items.

engineers: THEATREPLAN_ALERT_TO, or else management's addresses.
  - Each alert. Its subject begins with "theatreplan: ", and docs/on-call.md has a section for it.

To find where a mail is queued, search for `outbox.enqueue`: its third argument is the audience.
The texts are in outputs/emails/.
"""

from theatreplan.etl.errors import input_error
from theatreplan.etl.store.outbox import Audience
from theatreplan.service.environment import DEFAULT_SENDER, Environment
from theatreplan.service.mail.addresses import parse_addresses

SETTING_BY_AUDIENCE: dict[Audience, str] = {
    "management": "report_to",
    "office": "office_to",
    "engineers": "alert_to",
}
"""The field of `Environment` that holds each audience's addresses."""
FALLBACK_AUDIENCE: Audience = "management"


def find_recipients(environment: Environment, audience: Audience) -> list[str]:
    """Return the audience's own addresses, or management's if it has none."""
    setting = SETTING_BY_AUDIENCE[audience]
    if not getattr(environment, setting):
        setting = SETTING_BY_AUDIENCE[FALLBACK_AUDIENCE]
    recipients = parse_addresses(getattr(environment, setting), f"THEATREPLAN_{setting.upper()}")
    if environment.smtp_url and not recipients:
        raise input_error("THEATREPLAN_REPORT_TO", "is not set", "Give the recipients, separated by commas.")
    return recipients


def find_sender(environment: Environment) -> str:
    """Return the address from which all mail is sent."""
    addresses = parse_addresses(environment.mail_from, "THEATREPLAN_MAIL_FROM")
    return addresses[0] if addresses else DEFAULT_SENDER
