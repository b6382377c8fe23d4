import threading
from unittest.mock import Mock

import pytest

from ndc.alerts import sender as sending
from ndc.settings.alerts import AlertSettings
from sim.bench import free_address
from station import InputError
from station.runtime.settings import load_settings
from station.times import DAY_NS, MINUTE_NS
from tests.support.outboxes import outbox_in, senders_of
from tests.support.servers import mail_server, web_server
from tests.support.waiting import PATIENCE_S


def send_due(sender, now_ns=0):
    while sender.step(now_ns):
        pass


def test_messages_outlast_an_outage_and_a_restart_and_come_once(tmp_path):
    port = free_address().port
    (tmp_path / "token").write_text("sesame\n")
    keys = {"webhook": [{"url": f"http://127.0.0.1:{port}/secret", "token_file": "token"}]}
    with outbox_in(tmp_path, **keys) as outbox:
        assert outbox.post_alarm("vault", "open", "", {"site": "A0"})
        (sender,) = senders_of(outbox)
        send_due(sender)
        assert sender.status().waiting == 1 and "refused" in sender.problems.latest
        assert "secret" not in str(sender.status())
    with outbox_in(tmp_path, **keys) as outbox, web_server(port) as web:
        assert not outbox.post_alarm("vault", "open", "", {})
        assert outbox.post_alarm("vault", "shut", "", {})
        for _ in range(2):
            send_due(*senders_of(outbox))
    first, second = web.taken.queue
    assert (first["id"], first["revision"], first["site"]) == ("vault", 1, "A0")
    assert (second["revision"], second["subject"]) == (2, "shut")
    assert first["headers"]["Authorization"] == "Bearer sesame"


def test_a_refused_message_holds_back_only_its_own_revisions(tmp_path):
    refused, now = {"a", "c"}, [0]
    with (
        web_server(answer=lambda document: 500 if document["id"] in refused else 200) as web,
        outbox_in(tmp_path, lambda: now[0], webhook=[{"url": web.url}]) as outbox,
    ):
        for name, subject in ["a1", "a2", "b1", "c1"]:
            outbox.post_alarm(name, subject, "", {})
        (sender,) = senders_of(outbox)
        send_due(sender)
        refused.remove("a")
        now[0] = 8 * DAY_NS
        send_due(sender, MINUTE_NS)
    assert [each["id"] + each["subject"] for each in web.taken.queue] == ["b1", "a1", "a2"]
    assert (sender.status().sent, sender.status().abandoned) == (3, 1)


def test_an_alert_leaves_at_once_however_many_messages_are_refused(tmp_path):
    with (
        web_server(answer=lambda document: 500 if document["topic"] == "alarm" else 200) as web,
        outbox_in(tmp_path, webhook=[{"url": web.url}]) as outbox,
    ):
        for number in range(210):
            outbox.post_alarm(f"alarm {number}", "open", "", {})
        (sender,) = senders_of(outbox)
        send_due(sender)
        outbox.post_alert("quake", "Earthquake", "", {}, 0, 3)
        sender.step(MINUTE_NS)  # Every refused message is due again too.
    assert [each["id"] for each in web.taken.queue] == ["quake"]
    assert sender.status().waiting == 210


def test_a_message_that_cannot_be_put_into_a_mail_holds_back_no_other(tmp_path):
    with mail_server() as mail, outbox_in(tmp_path, mail=[mail.table]) as outbox:
        outbox.post_alarm("a", "open", "", {})
        outbox._transact(lambda sql: sql.execute("UPDATE messages SET text = x'00'"))
        outbox.post_alarm("b", "shut", "", {})
        (sender,) = senders_of(outbox)
        send_due(sender)
        send_due(sender, MINUTE_NS)
    assert [letter["Subject"] for _, letter in mail.taken.queue] == ["shut (revision 1)"]
    assert sender.problems.counts["internal"] == 2


def test_an_agency_gets_no_alarm_and_no_alert_of_few_onsets(tmp_path):
    table = {"server": "127.0.0.1:1", "sender": "a@b", "to": "c@d", "outside_agency": True}
    with outbox_in(tmp_path, mail=[table]) as outbox:
        outbox.post_alarm("vault", "open", "", {})
        for p_onsets in (1, 2, 3, 0):
            outbox.post_alert("x", "", "", {}, 0, p_onsets)
        (number,) = outbox.waiting("mail c@d")
        assert (outbox.message(number).revision, outbox.counts("mail c@d")["waiting"]) == (3, 2)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('[[webhook]]\nurl = "file:///tmp/x"', "not a web address"),
        ('[[mail]]\nserver = "h:25"\nsender = "a@b"\nto = "c@d\\nBcc: e@f"', "not a mail address"),
        (
            '[[mail]]\nserver = "h:25"\nsender = "a@b"\nto = "c@d"\nuser="u"\npassword_file="p"',
            "not sent in the clear",
        ),
    ],
)
def test_a_bad_destination_is_named(tmp_path, text, complaint):
    (tmp_path / "alerts.toml").write_text(text)
    with pytest.raises(InputError, match=complaint):
        load_settings(tmp_path / "alerts.toml", AlertSettings)


def test_a_senders_thread_outlives_a_bug(caplog):
    has_gone_on, bugs = threading.Event(), [KeyError("planted")]

    def step(now_ns):
        if bugs:
            raise bugs.pop()
        has_gone_on.set()

    with sending.delivering([Mock(step=step)]):
        assert has_gone_on.wait(PATIENCE_S)
    assert "planted" in caplog.text


def test_a_message_that_is_given_up_names_the_last_failure(tmp_path, monkeypatch, caplog):
    now, hook = [0], {"url": f"http://{free_address()}/"}
    monkeypatch.setattr(sending, "send", Mock(side_effect=KeyError("planted")))
    with outbox_in(tmp_path, lambda: now[0], webhook=[hook]) as outbox:
        outbox.post_alarm("vault", "open", "", {})
        now[0] = 8 * DAY_NS
        (sender,) = senders_of(outbox)
        send_due(sender)
    assert sender.status().abandoned == 1 and "KeyError: 'planted'" in caplog.text
