"""A real SMTP server on loopback, which can be told to misbehave."""

import asyncio
from email import message_from_bytes, policy

from aiosmtpd.controller import Controller


class AnyPortController(Controller):
    """Listens on a port that the system chooses. A port chosen beforehand could be taken in the meantime."""

    def _trigger_server(self):
        self.port = self.server.sockets[0].getsockname()[1]
        super()._trigger_server()


class MailServer:
    """Keeps the messages that it accepts. Set `reply`, `drop_line`, `delay` or `unknown` to make it misbehave."""

    def __init__(self, **options):
        self.messages = []
        self.reply = "250 OK"
        self.drop_line = False
        self.delay = 0
        self.unknown = set()
        self.quits = 0
        self._controller = AnyPortController(self, hostname="127.0.0.1", port=0, ready_timeout=30, **options)

    def __enter__(self):
        self._controller.start()
        self.port = self._controller.port
        return self

    def __exit__(self, *_):
        self._controller.stop()

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address in self.unknown:
            return "550 no such mailbox"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_QUIT(self, server, session, envelope):
        self.quits += 1
        return "221 Bye"

    async def handle_DATA(self, server, session, envelope):
        await asyncio.sleep(self.delay)
        if self.reply.startswith("250"):
            self.messages.append(message_from_bytes(envelope.content, policy=policy.default))
        if self.drop_line:
            server.transport.abort()
        return self.reply


def text_of(message):
    """Return all the text parts of a message, plain and HTML, as one string."""
    return "\n".join(part.get_content() for part in message.walk() if part.get_content_maintype() == "text")
