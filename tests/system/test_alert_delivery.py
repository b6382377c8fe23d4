"""The senders of alerts in their own threads."""

import socket

from ndc.alerts.sender import delivering
from tests.support.outboxes import outbox_in, senders_of
from tests.support.servers import mail_server
from tests.support.waiting import PATIENCE_S


def test_a_server_that_hangs_delays_no_other_and_text_stays_text(tmp_path):
    subject = "Å\r\nBcc: other@example.org =?utf-8?q?x=0AX-Evil:_1?="
    with socket.create_server(("127.0.0.1", 0)) as silent, mail_server() as mail:
        silent.settimeout(PATIENCE_S)
        webhook = {"url": f"http://127.0.0.1:{silent.getsockname()[1]}/", "timeout_s": 600}
        with (
            outbox_in(tmp_path, webhook=[webhook], mail=[mail.table]) as outbox,
            delivering(senders_of(outbox)),
        ):
            outbox.post_alarm("a", subject, "blåbær\n.\nend\n", {})
            recipients, letter = mail.taken.get(timeout=PATIENCE_S)
            assert outbox.counts(outbox.settings.webhook[0].name)["waiting"] == 1
            silent.accept()[0].close()
    assert recipients == ["duty@example.org"]
    assert letter["Subject"].startswith("Å Bcc:") and not {"Bcc", "X-Evil"} & set(letter)
    assert letter.get_content().splitlines() == ["blåbær", ".", "end"]
