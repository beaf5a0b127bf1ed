"""TLS and tokens with curl and OpenSSL, a client that is not on loopback, and the metrics with Prometheus's parser."""

import http.client
import json
import subprocess

import pytest
from prometheus_client.parser import text_string_to_metric_families

from support.paths import BINARY
from support.programs import run

PROFILE = """
version: 1
buses: { can: { protocol: br-can, socketcan: vcan9 } }
devices: { rack: { type: EX270, bus: can, node: 1, modules: [DM435] } }
tags: { speed: { type: u16 } }
modbus: [{ unit: 1, holding_registers: { 0: speed } }]
"""


def test_curl_writes_over_tls_with_a_token(start, tmp_path):
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", tmp_path / "key.pem"]
    name = ["-subj", "/CN=gateway", "-addext", "subjectAltName=IP:127.0.0.1"]
    run("openssl", "req", "-x509", *key, *name, "-addext", "basicConstraints=CA:FALSE", "-out", tmp_path / "cert.pem")
    secret = run("openssl", "rand", "-hex", "32")
    (tmp_path / "token").write_text(secret)
    (tmp_path / "settings.yaml").write_text(
        "http: { tls: { cert: cert.pem, key: key.pem }, tokens: [{ name: me, role: write, file: token }] }"
    )
    gateway = start(PROFILE, "--config", tmp_path / "settings.yaml")
    url = f"https://127.0.0.1:{gateway.http_port}/api/v1/tags/speed"
    curl = ["curl", "--silent", "--cacert", tmp_path / "cert.pem", "-X", "PUT", "--json", '{"value": 7}', url]
    assert json.loads(run(*curl))["status"] == 401
    assert json.loads(run(*curl, "--oauth2-bearer", secret.strip()))["value"] == 7
    flags = ["--url", url.partition("/api")[0], "--ca", tmp_path / "cert.pem", "--token-file", tmp_path / "token"]
    assert json.loads(run(BINARY, "set", "speed", "8", "--json", *flags))["value"] == 8


@pytest.mark.vm
def test_by_default_only_loopback_writes(start):
    """The address is one more of the guest's own loopback interface."""
    run("ip", "address", "add", "192.0.2.1/32", "dev", "lo")
    try:
        gateway = start(PROFILE)
        link = http.client.HTTPConnection("127.0.0.1", gateway.http_port, source_address=("192.0.2.1", 0))
        for method, status in ("GET", 200), ("PUT", 403):
            link.request(method, "/api/v1/tags/speed", '{"value": 1}' if method == "PUT" else None)
            response = link.getresponse()
            assert response.status == status, response.read()
            response.read()
        with gateway.modbus(source_address=("192.0.2.1", 0)) as client:
            assert client.write_register(0, 1).exception_code == 1
            assert client.read_holding_registers(0).registers == [0]
    finally:
        subprocess.run(["ip", "address", "delete", "192.0.2.1/32", "dev", "lo"], check=False)


def test_prometheus_reads_the_metrics(start):
    gateway = start(PROFILE, "--simulate")
    gateway.wait_for_tag("rack.online", value=True)
    with gateway.modbus() as client:
        client.read_holding_registers(9)
        page = run("curl", "--silent", f"http://127.0.0.1:{gateway.http_port}/metrics")
    samples = {(s.name, *s.labels.values()): s.value for f in text_string_to_metric_families(page) for s in f.samples}
    assert samples["ferrule_bus_frames_sent_total", "can"] > 0
    assert samples["ferrule_device_timeouts_total", "rack"] == samples["ferrule_tags", "bad"] == 0
    assert samples["ferrule_modbus_exceptions_total", "02"] == samples["ferrule_modbus_connections",] == 1
