"""Sparkplug B, decoded by pysparkplug."""

import contextlib
import json
import signal

import pysparkplug as psp
from pysparkplug import _protobuf as protobuf

from mqtt.test_json import PORTS, PROFILE, said
from support.wait import wait_for

KINDS = {"NBIRTH": psp.NBirth, "DBIRTH": psp.DBirth, "NDATA": psp.NData, "DDATA": psp.DData, "DDEATH": psp.DDeath}


def decoded(messages):
    """Kind, device and payload of all that the node has sent. On the way, births, numbers and times are checked."""
    births, found, seq, latest = {}, [], None, {}
    for message in messages("spBv1.0/ferrule/"):
        _, _, kind, _, *rest = message.topic.split("/")
        device = "".join(rest)
        if kind == "NDEATH":
            found.append((kind, device, psp.NDeath.decode(message.payload)))
        elif kind in KINDS:
            payload = KINDS[kind].decode(message.payload, birth=births[device] if "DATA" in kind else None)
            assert payload.seq == (0 if kind == "NBIRTH" else (seq + 1) % 256)
            seq, births = payload.seq, {} if kind == "NBIRTH" else births
            births[device] = payload if "BIRTH" in kind else births[device]
            if kind == "DDEATH":
                del births[device]
            for metric in [metric for metric in getattr(payload, "metrics", ()) if not metric.is_historical]:
                assert metric.timestamp >= latest.get(device, 0)
                latest[device] = metric.timestamp
            found.append((kind, device, payload))
    return found


def of(messages, kind, device=""):
    return [payload for found, name, payload in decoded(messages) if (found, name) == (kind, device)]


def metrics(payloads, name):
    return [metric for payload in payloads for metric in payload.metrics if metric.name == name]


def command(broker, topic, **metric):
    payload = psp.NCmd(timestamp=1, metrics=(psp.Metric(timestamp=1, **metric),))
    broker.publish(f"spBv1.0/ferrule/{topic}", payload.encode())


def test_the_demo_its_devices_commands_and_a_kill(broker, launch):
    messages = broker.subscribe()
    demo = launch("demo", *PORTS, *broker.settings("format: sparkplug, writes: true"))
    wait_for(lambda: len(metrics(of(messages, "DDATA", "rack"), "rack.m1.s2.ai1")) > 2)
    assert metrics(of(messages, "NBIRTH"), "oven.setpoint")[0].value == 180
    birth = protobuf.Payload.FromString(messages("spBv1.0/ferrule/DBIRTH/gw/rack")[-1].payload)
    [oven] = [metric.properties for metric in birth.metrics if metric.name == "rack.m1.s1.ai1"]
    assert (oven.keys, oven.values[0].int_value, oven.values[1].string_value) == (["Quality", "engUnit"], 192, "°C")

    [raw] = metrics(of(messages, "DBIRTH", "rack")[-1:], "rack.m1.s3.ao2.raw")
    command(broker, "DCMD/gw/rack", name=None, alias=raw.alias, datatype=psp.DataType.INT16, value=-1000)
    wait_for(lambda: [metric.value for metric in metrics(of(messages, "DDATA", "rack"), raw.name)][-1:] == [-1000])

    for is_on, kind in (False, "DDEATH"), (True, "DBIRTH"):
        before = len(of(messages, kind, "rack"))
        demo.write("sim.rack.powered", is_on)
        wait_for(lambda kind=kind, before=before: len(of(messages, kind, "rack")) > before)

    command(broker, "NCMD/gw", name="Node Control/Rebirth", datatype=psp.DataType.BOOLEAN, value=True)
    wait_for(lambda: len(of(messages, "NBIRTH")) == 2)
    demo.kill()
    [death] = wait_for(lambda: of(messages, "NDEATH"))
    assert [metric.value for metric in metrics(of(messages, "NBIRTH"), "bdSeq")] == [death.bd_seq_metric.value] * 2


def test_it_follows_its_primary_host_a_reload_and_a_broker_restart(broker, start):
    def host(online, timestamp):
        broker.publish("spBv1.0/STATE/scada", json.dumps({"online": online, "timestamp": timestamp}).encode(), "-r")

    messages = broker.subscribe()
    gateway = start(PROFILE, *broker.settings("format: sparkplug, primary_host: scada"))
    said(gateway, "waiting for the primary host")
    gateway.write("count", 5)
    assert decoded(messages) == []
    host(True, 100)
    counts = wait_for(lambda: len(found := metrics(of(messages, "NDATA"), "count")) == 2 and found)
    assert [(metric.value, metric.is_historical) for metric in counts] == [(5, True), (5, False)]

    host(False, 99)
    gateway.process.args[2].write_text(PROFILE.replace("gone", "other"))
    wait_for(lambda: metrics(of(messages, "NBIRTH"), "other"))
    assert of(messages, "NDEATH") == []
    host(False, 100)
    wait_for(lambda: len(of(messages, "NDEATH")) == 2)  # its own, and the last will
    host(True, 150)
    wait_for(lambda: metrics(of(messages, "NBIRTH"), "bdSeq")[-1].value == 1)

    broker.stop()
    said(gateway, "refused")

    with contextlib.ExitStack() as stack:
        gateway.process.send_signal(signal.SIGSTOP)  # until the subscriber is there
        stack.callback(gateway.process.send_signal, signal.SIGCONT)
        broker.start()
        messages = broker.subscribe()
        host(True, 200)
    assert wait_for(lambda: metrics(of(messages, "NBIRTH"), "bdSeq"))[0].value == 2
