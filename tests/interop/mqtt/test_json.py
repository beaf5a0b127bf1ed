"""The JSON format, with mosquitto_sub."""

import contextlib
import json
import signal

from support.programs import run
from support.wait import wait_for

PROFILE = "version: 1\ntags:\n  count: { type: u16, max: 500 }\n  level: { type: f32 }\n  gone: { type: bool }\n"
PORTS = ["--http", "127.0.0.1:0", "--modbus", "127.0.0.1:0"]
STATUS, TAGS = "ferrule/gw/status", "ferrule/gw/tags/"


def values(messages, name):
    return [json.loads(message.payload)["value"] for message in messages(f"{TAGS}{name} ") if message.payload]


def said(gateway, words):
    wait_for(lambda: any(words in event["message"] for event in gateway.events()))


def test_the_demo_is_read_and_a_stop_leaves_nothing_good(broker, launch):
    demo, messages = launch("demo", *PORTS, *broker.settings()), broker.subscribe()
    wait_for(lambda: len(set(values(messages, "oven.pressure"))) > 3 and messages(STATUS))
    late = broker.subscribe()
    [setpoint] = wait_for(lambda: late(f"{TAGS}oven.setpoint"))
    assert (setpoint.retained, json.loads(setpoint.payload)) == (True, demo.tag("oven.setpoint"))
    demo.stop()
    wait_for(lambda: messages(STATUS)[-1].payload == b"offline")
    assert json.loads(messages(f"{TAGS}oven.setpoint")[-1].payload)["quality"] == "bad"


def test_globs_deadband_a_reload_and_a_kill(broker, start):
    broker.publish(f"{TAGS}of_an_earlier_run", b"{}", "-r")
    messages = broker.subscribe()
    gateway = start(PROFILE, *broker.settings("tags: [le*, gone], deadband: 1"))
    wait_for(lambda: messages(STATUS))
    for value in 0.5, 1.5:
        gateway.write("level", value)
    wait_for(lambda: values(messages, "level") == [0, 1.5])
    gateway.process.args[2].write_text(PROFILE.replace("gone", "other"))
    for name in "gone", "of_an_earlier_run":
        wait_for(lambda name=name: messages(TAGS + name)[-1].payload == b"")
    assert messages(f"{TAGS}count") == []
    gateway.kill()
    wait_for(lambda: messages(STATUS)[-1].payload == b"offline")


def test_writes_are_checked_and_never_retained(broker, start):
    broker.publish("ferrule/gw/set/count", b"1", "-r")
    gateway, deaf = start(PROFILE, *broker.settings("writes: true")), start(PROFILE, *broker.settings(name="deaf"))
    said(gateway, "connected")
    said(deaf, "connected")
    broker.publish("ferrule/gw/set/count", b"2", "-r")
    said(gateway, "a retained command is never carried out")
    broker.publish("ferrule/gw/set/count", b"501")
    said(gateway, "above the maximum")
    broker.publish("ferrule/deaf/set/count", b"3")
    said(deaf, "mqtt.writes")
    assert gateway.value("count") == deaf.value("count") == 0
    broker.publish("ferrule/gw/set/count", b'{"value": 7}')
    said(gateway, "set to 7 by MQTT broker")


def test_after_an_outage_come_the_newest_changes_and_then_the_present(broker, start):
    gateway = start(PROFILE, *broker.settings("buffer: 2"))
    said(gateway, "connected")
    broker.stop()
    said(gateway, "no connection")
    stamps = []
    for value in 1, 2, 3:
        stamps.append(gateway.put("count", value).body["timestamp"])
        wait_for(lambda value=value: gateway.metric("mqtt_buffered") + gateway.metric("mqtt_lost_total") == value)
    with contextlib.ExitStack() as stack:
        gateway.process.send_signal(signal.SIGSTOP)  # until the subscriber is there
        stack.callback(gateway.process.send_signal, signal.SIGCONT)
        broker.start()
        messages = broker.subscribe()
    wait_for(lambda: messages(STATUS))
    found = [json.loads(message.payload) for message in messages(f"{TAGS}count")]
    assert [(tag["value"], tag["timestamp"]) for tag in found] == [(2, stamps[1]), (3, stamps[2]), (3, stamps[2])]
    said(gateway, "1 changes were lost")


def test_a_frozen_broker_holds_nothing_up_and_misses_nothing(broker, start):
    messages = broker.subscribe()
    gateway = start(PROFILE, *broker.settings())
    wait_for(lambda: messages(STATUS) and gateway.metric("mqtt_buffered") == 0)
    broker.process.send_signal(signal.SIGSTOP)
    for value in range(1, 21):
        gateway.write("count", value)
        wait_for(lambda value=value: gateway.metric("mqtt_buffered") == value)
    broker.process.send_signal(signal.SIGCONT)
    wait_for(lambda: list(dict.fromkeys(values(messages, "count"))) == list(range(21)))
    broker.process.send_signal(signal.SIGSTOP)
    gateway.stop()


def test_tls_and_a_password(broker, start, tmp_path):
    cert, key, passwords = tmp_path / "cert", tmp_path / "key", tmp_path / "passwords"
    about = ["-subj", "/CN=broker", "-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
    run("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, *about, "-out", cert)
    run("mosquitto_passwd", "-c", "-b", passwords, "cabinet", "pass:word")
    (tmp_path / "login").write_text("cabinet:pass:word\n")
    broker.stop()
    broker.start(f"certfile {cert}\nkeyfile {key}\npassword_file {passwords}")
    messages = broker.subscribe()
    said(start(PROFILE, *broker.settings("ca: cert", "mqtts", "stranger")), "NotAuthorized")
    start(PROFILE, *broker.settings("ca: cert, credentials: login", "mqtts"))
    wait_for(lambda: messages(STATUS))


def test_twenty_gateways_feed_one_broker(broker, launch):
    messages = broker.subscribe()
    for number in range(20):
        launch("demo", *PORTS, *broker.settings("tags: [oven.*]", name=f"cabinet{number}"))
    for number in range(20):
        wait_for(lambda number=number: len(messages(f"ferrule/cabinet{number}/tags/oven.pressure")) > 5)
