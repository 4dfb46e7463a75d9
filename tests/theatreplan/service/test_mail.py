import smtplib
import ssl
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import pytest
from aiosmtpd.smtp import AuthResult
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.support.mail_server import MailServer, text_of
from theatreplan.etl.errors import InputError
from theatreplan.outputs.emails.messages import build_notice_email
from theatreplan.service.environment import Environment
from theatreplan.service.mail.alerts import send_alert
from theatreplan.service.mail.audiences import find_recipients
from theatreplan.service.mail.delivery import send_mail

MESSAGE = build_notice_email("Hello", "A paragraph.").as_bytes()


def read_statuses(hospital):
    return [status for (status,) in hospital.sql("SELECT status FROM theatreplan.mail_status")]


def test_a_server_that_is_down_delays_the_mail_and_not_the_schedule(
    hospital, run, cli, mail_server, monkeypatch, closed_port
):
    with monkeypatch.context() as patch:
        patch.setenv("THEATREPLAN_SMTP_URL", f"smtp://127.0.0.1:{closed_port}")
        assert run().status == 0
    assert len(hospital.published()) == 4
    assert read_statuses(hospital) == ["pending"]
    assert cli("mail", "send").status == cli("mail", "send").status == 0
    assert len(mail_server.messages) == 1


def test_a_dropped_line_is_uncertain_visible_and_not_resent_blindly(hospital, run, cli, mail_server):
    mail_server.drop_line = True
    run()
    mail_server.drop_line = False
    cli("mail", "send")
    assert read_statuses(hospital) == ["uncertain"]
    assert len(mail_server.messages) == 1
    assert "uncertain" in cli("mail", "list").text
    assert "uncertain" in cli("doctor").text
    cli("mail", "settle", 1, "--resend")
    cli("mail", "send")
    assert read_statuses(hospital) == ["sent"]
    assert len(mail_server.messages) == 2


def test_the_failure_mail_goes_out_even_when_the_store_is_down(run, mail_server, monkeypatch, closed_port):
    monkeypatch.setenv("THEATREPLAN_DATABASE_URL", f"postgresql://127.0.0.1:{closed_port}/x")
    monkeypatch.setenv("THEATREPLAN_ALERT_TO", "engineers@example.org")
    assert run().status == 3
    [message] = mail_server.messages
    assert message["To"] == "engineers@example.org"
    assert "did not answer" in text_of(message)


@pytest.mark.parametrize(("reply", "status"), [("451 later", "pending"), ("554 never", "refused")])
def test_a_refusal_is_retried_only_if_it_is_temporary(mail_server, reply, status):
    mail_server.reply = reply
    environment = Environment(smtp_url=f"smtp://127.0.0.1:{mail_server.port}", report_to="board@example.org")
    assert send_mail(environment, "1", "management", MESSAGE).status == status


def test_a_slow_reply_to_the_message_is_waited_for(mail_server, monkeypatch):
    """The usual time-out is made too short only after the last command that it applies to."""
    name_recipient = smtplib.SMTP.rcpt

    def name_recipient_and_shorten_time_out(client, address):
        reply = name_recipient(client, address)
        client.sock.settimeout(0.01)
        return reply

    monkeypatch.setattr(smtplib.SMTP, "rcpt", name_recipient_and_shorten_time_out)
    mail_server.delay = 0.5
    environment = Environment(smtp_url=f"smtp://127.0.0.1:{mail_server.port}", report_to="board@example.org")
    assert send_mail(environment, "1", "management", MESSAGE).status == "sent"


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("smtp://me:hunter2@127.0..1", "doubled dot"),
        ("smtp://me:hunter2#x@127.0.0.1", "%23"),
        ("smtp://me:12/hunter2@127.0.0.1", "%2F"),
        ("smtp://me:hunter2@127.0.0.1:port", "host[:port]"),
    ],
)
def test_a_malformed_url_delays_the_mail_and_names_the_cause(url, cause):
    status, detail = send_mail(Environment(smtp_url=url, report_to="board@example.org"), "1", "management", MESSAGE)
    assert status == "pending"
    assert cause in detail
    assert "hunter2" not in detail


@pytest.mark.parametrize("bad", ["b@", "b@example.org c@example.org", "b@example..org"])
def test_doctor_and_send_name_a_bad_address(hospital, run, cli, mail_server, monkeypatch, bad):
    monkeypatch.setenv("THEATREPLAN_REPORT_TO", f"a@example.org, {bad}")
    assert run().status == 0
    assert f"{bad!r} is not a mail address" in cli("doctor").text
    assert f"{bad!r} is not a mail address" in cli("mail", "send").text
    assert not mail_server.messages


def test_addresses_may_have_names():
    environment = Environment(report_to='"Rossi, M" <m@example.org>; Müller <u@example.org>,o\'b@example.org,')
    assert find_recipients(environment, "management") == ["m@example.org", "u@example.org", "o'b@example.org"]


@pytest.mark.parametrize(
    "bad", ["b", "@example.org", "b@[", "b@example.org/", "b@example.org (B)", "ü@example.org", "B <b@example.org"]
)
def test_a_malformed_address_is_neither_dropped_nor_repaired(bad):
    with pytest.raises(InputError, match="is not a mail address"):
        find_recipients(Environment(report_to=f"a@example.org, {bad}"), "management")


@pytest.mark.parametrize(("audience", "setting"), [("office", "office_to"), ("engineers", "alert_to")])
def test_an_audience_without_an_address_falls_back_to_management(audience, setting):
    management = {"report_to": "board@example.org"}
    assert find_recipients(Environment(**management), audience) == ["board@example.org"]
    assert find_recipients(Environment(**management, **{setting: "own@example.org"}), audience) == ["own@example.org"]


def test_without_a_server_the_mail_is_a_file_and_does_not_count_as_sent(hospital, cli, monkeypatch):
    monkeypatch.delenv("THEATREPLAN_SMTP_URL")
    send_alert(Environment(), "a job", "A paragraph.")
    assert read_statuses(hospital) == ["saved"]
    assert b"A paragraph." in (hospital.home / "outbox/00001.eml").read_bytes()
    assert cli("mail", "send").status == 0


@pytest.mark.filterwarnings("ignore:Requiring AUTH")
def test_a_server_that_wants_a_login_fails_the_doctor_and_its_mail_waits(hospital, cli, monkeypatch):
    with MailServer(auth_required=True, auth_require_tls=False) as server:
        monkeypatch.setenv("THEATREPLAN_SMTP_URL", f"smtp://127.0.0.1:{server.port}")
        doctor = cli("doctor")
        send_alert(Environment(), "a job", "A paragraph.")
    assert doctor.status == 3
    assert "530, so it wants a login" in doctor.text
    assert read_statuses(hospital) == ["pending"]


def test_the_doctor_names_a_refused_recipient_sends_nothing_and_says_quit(hospital, cli, mail_server, monkeypatch):
    monkeypatch.setenv("THEATREPLAN_ALERT_TO", "left@example.org")
    mail_server.unknown = {"left@example.org"}
    assert "does not take left@example.org: it answered 550" in cli("doctor").text
    assert (mail_server.messages, mail_server.quits) == ([], 1)
    assert send_mail(Environment(), "1", "management", MESSAGE).status == "sent"
    assert mail_server.quits == 2


def test_text_stays_text_in_headers_and_html(tmp_path):
    message = build_notice_email("a\r\nBcc: x@example.org", "<b>x</b>")
    assert message["Bcc"] is None
    assert "&lt;b&gt;x" in message.get_body(("html",)).get_content()
    environment = Environment(home=tmp_path, report_to="a@example.org\nBcc: x@example.org")
    assert send_mail(environment, "1", "management", MESSAGE).status == "pending"


def write_self_signed_certificate(path):
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=test")
    span = datetime.now(UTC) - timedelta(days=1), datetime.now(UTC) + timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, *span)
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False)
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(pem) + private)
    return path


@pytest.mark.filterwarnings("ignore:Session.login_data")
@pytest.mark.parametrize(("scheme", "option"), [("smtps", "ssl_context"), ("smtp+starttls", "tls_context")])
def test_tls_verifies_the_server_and_logs_in(tmp_path, monkeypatch, scheme, option):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    logins = []
    context.load_cert_chain(certificate := write_self_signed_certificate(tmp_path / "server.pem"))

    def authenticate(*arguments):
        logins.append(arguments[-1].password)
        return AuthResult(success=True)

    with MailServer(**{option: context}, authenticator=authenticate, auth_require_tls=False) as server:
        environment = Environment(
            smtp_url=f"{scheme}://me:p%40ss@127.0.0.1:{server.port}", report_to="board@example.org"
        )
        assert send_mail(environment, "1", "management", MESSAGE).status == "pending"
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert send_mail(environment, "1", "management", MESSAGE).status == "sent"
    assert logins == [b"p@ss"]
