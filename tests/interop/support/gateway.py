"""The real binary as a child process, and its REST and Modbus sides."""

import json
import os
import re
import subprocess
from http.client import HTTPConnection
from pathlib import Path
from typing import Any, NamedTuple

from pymodbus.client import ModbusTcpClient

from support.paths import BINARY
from support.programs import environment, run
from support.wait import PATIENCE, wait_for

SERVING = re.compile(r"serving REST on https?://127\.0\.0\.1:(\d+) and Modbus-TCP on 127\.0\.0\.1:(\d+)\s")


class Reply(NamedTuple):
    status: int
    body: Any


class Gateway:
    """`ferrule ARGUMENTS`, with its output kept in `folder`."""

    http_port: int
    modbus_port: int
    is_killed = False

    def __init__(self, folder: Path, *arguments: str | Path) -> None:
        self.folder = folder
        with (folder / "stdout").open("w") as stdout, (folder / "stderr").open("w") as stderr:
            self.process = subprocess.Popen(
                [BINARY, *arguments], stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr, env=environment()
            )

    def wait_until_serving(self) -> None:
        def serving() -> re.Match[str] | None:
            assert self.process.poll() is None, f"the gateway has ended:\n{self.log()}"
            return SERVING.search(self.log())

        self.http_port, self.modbus_port = map(int, wait_for(serving).groups())

    def stop(self) -> int:
        """Sends SIGTERM, and returns the exit status."""
        self.process.terminate()
        try:
            return self.process.wait(PATIENCE)
        finally:
            self.process.kill()

    def kill(self) -> None:
        self.is_killed = True
        self.process.kill()

    def metric(self, name: str) -> float:
        page = run("curl", "--silent", f"http://127.0.0.1:{self.http_port}/metrics")
        return float(re.findall(rf"^ferrule_{name} (.*)", page, re.MULTILINE)[0])

    def output(self) -> str:
        return (self.folder / "stdout").read_text()

    def log(self) -> str:
        return (self.folder / "stderr").read_text()

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def url(self, route: str) -> str:
        return f"http://127.0.0.1:{self.http_port}/api/v1/{route}"

    def request(self, method: str, route: str, body: Any = None) -> Reply:
        """`route` is what follows `/api/v1/`."""
        link = HTTPConnection("127.0.0.1", self.http_port, timeout=PATIENCE)
        try:
            text = None if body is None else json.dumps(body)
            link.request(method, f"/api/v1/{route}", text, {"Content-Type": "application/json"})
            response = link.getresponse()
            return Reply(response.status, json.loads(response.read() or "null"))
        finally:
            link.close()

    def get(self, route: str) -> Any:
        reply = self.request("GET", route)
        assert reply.status == 200, reply
        return reply.body

    def tag(self, name: str) -> dict[str, Any]:
        return self.get(f"tags/{name}")

    def value(self, name: str) -> Any:
        return self.tag(name)["value"]

    def put(self, name: str, value: Any) -> Reply:
        """A write that may be refused."""
        return self.request("PUT", f"tags/{name}", {"value": value})

    def write(self, name: str, value: Any) -> None:
        """A write that must succeed."""
        reply = self.put(name, value)
        assert reply.status == 200, reply

    def wait_for_tag(self, name: str, reason: str = "", **fields: Any) -> dict[str, Any]:
        """Waits until the tag has these fields, and a reason in which the pattern `reason` is found."""
        __tracebackhide__ = True
        tag: dict[str, Any] = {}

        def fits() -> bool:
            tag.update(self.tag(name))
            return fields.items() <= tag.items() and bool(re.search(reason, tag["reason"] or ""))

        try:
            wait_for(fits)
        except AssertionError as error:
            raise AssertionError(f"wanted {fields} and reason {reason!r}, but have {tag}") from error
        return tag

    def events(self) -> list[dict[str, Any]]:
        return self.get("events")["events"]

    def modbus(self, **options: Any) -> ModbusTcpClient:
        """A pymodbus client, for a `with` statement."""
        return ModbusTcpClient("127.0.0.1", port=self.modbus_port, timeout=PATIENCE, retries=0, **options)
