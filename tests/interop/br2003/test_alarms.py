"""Alarm messages (appendix B)."""

import pytest

from support.wait import wait_for


@pytest.mark.parametrize(
    ("code", "supplement", "status", "words", "tags"),
    [
        (0x3010, 0x4020, 0x02, "supply voltage", ["rack.m2.di1", "rack.m2.do1"]),
        (0x2032, 0x1320, 0x01, "short circuit", ["rack.m2.do1"]),
    ],
    ids=["supply", "short_circuit"],
)
def test_alarm_is_put_in_words_and_turns_tags_bad(rig, code, supplement, status, words, tags):
    gateway = rig.start()
    gateway.wait_for_tag("rack.m2.do1", quality="good")
    with rig.changing() as node:
        node.status[2] = status
        node.alarm(code, supplement, module=2)

    for tag in tags:
        gateway.wait_for_tag(tag, reason=words, quality="bad")
    assert gateway.tag("rack.m3.di1")["quality"] == "good"
    raw = f"{code:04X}/{supplement:04X}"
    event = wait_for(lambda: [event for event in gateway.events() if raw in event["message"]])[0]
    assert event["kind"] == "alarm"
    assert "module 2 (DM435)" in event["message"]
    assert words in event["message"]

    # The node sends no all-clear: the alarm must stand for as long as the module's status, when asked, shows it.
    mark = len(rig.frames)
    wait_for(lambda: sum(data[3:8] == "01 02" for data in rig.sent(0x61E, mark)) >= 2)
    assert {gateway.tag(tag)["quality"] for tag in tags} == {"bad"}
    with rig.changing() as node:
        node.status[2] = 0
    for tag in tags:
        gateway.wait_for_tag(tag, quality="good")
