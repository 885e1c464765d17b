"""Mail as a receiver: one message of plain text for each notice."""

from datetime import UTC, datetime
from email.message import EmailMessage
from email.utils import format_datetime

import aiosmtplib

from monitor.alerts.senders import NotSent, Refused
from monitor.alerts.wording import notice_lines, notice_title
from monitor.settings.mail import MailSettings
from storage.records import Row

LONGEST_SUBJECT = 200


class Mail:
    reminder: Row | None = None

    def __init__(self, settings: MailSettings) -> None:
        self._settings = settings

    async def send(self, notice: Row) -> None:
        settings = self._settings
        host, port = settings.address
        client = aiosmtplib.SMTP(
            hostname=host,
            port=port,
            username=settings.username,
            password=settings.password,
            use_tls=settings.security == "tls",
            start_tls=settings.security == "starttls",
            cert_bundle=settings.ca_file,
        )
        try:
            async with client:
                refusals, _ = await client.send_message(self._message(notice))
        except aiosmtplib.SMTPDataError as error:
            raise (Refused if error.code >= 500 else NotSent)(f"SMTP status {error.code}") from None
        except aiosmtplib.SMTPResponseException as error:
            raise NotSent(f"SMTP status {error.code}") from None
        except aiosmtplib.SMTPRecipientsRefused:
            raise NotSent("the mail server refused every recipient") from None
        except (aiosmtplib.SMTPException, OSError, ValueError) as error:
            raise NotSent(str(error)[:200] or type(error).__name__) from None
        if refusals:  # The others have it, and would get it again with every attempt.
            raise Refused(f"the mail server refused {', '.join(refusals)}")

    async def close(self) -> None:
        """Each message has a connection of its own."""

    def _message(self, notice: Row) -> EmailMessage:
        sender = self._settings.sender or ""
        message = EmailMessage()
        message["From"] = sender
        message["To"] = ", ".join(self._settings.to)
        # In a header, "=?" starts an encoded word, which could stand for any text, line breaks included.
        message["Subject"] = f"[Aftershock] {notice_title(notice)}"[:LONGEST_SUBJECT].replace("=?", "= ?")
        message["Date"] = format_datetime(datetime.now(UTC))
        message["Message-ID"] = f"<{notice['id']}@{sender.rpartition('@')[2]}>"
        message["Auto-Submitted"] = "auto-generated"
        message.set_content("\n\n".join(notice_lines(notice)), cte="quoted-printable")
        return message
