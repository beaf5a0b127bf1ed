"""Servers on one core and loads on the other, each for as long as its `with` block lasts."""

import contextlib
import json
import os
import re
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

TARGET = Path(__file__).resolve().parents[2] / "target"
SERVER, LOAD = sorted(os.sched_getaffinity(0))[:2]
Word = str | int | Path


@contextlib.contextmanager
def running(core: int, *command: Word) -> Iterator[subprocess.Popen[str]]:
    words = ["taskset", "-c", str(core), *map(str, command)]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def output(*command: Word) -> str:
    return subprocess.check_output(["taskset", "-c", str(LOAD), *map(str, command)], text=True)


def wait_for(condition: Callable[[], object]) -> None:
    end = time.monotonic() + 60
    while time.monotonic() < end:
        with contextlib.suppress(ConnectionError):
            if condition():
                return
        time.sleep(0.005)
    raise TimeoutError


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextlib.contextmanager
def serving(*command: Word, core: int = SERVER) -> Iterator[int]:
    """A server that takes its port last."""
    port = free_port()
    with running(core, *command, port):
        wait_for(lambda: socket.create_connection(("127.0.0.1", port)).close() or True)
        yield port


class Gateway(contextlib.ExitStack):
    """Runs a profile, or with `None` the demo."""

    def __init__(self, profile: str | None, core: int = SERVER, *variables: str) -> None:
        super().__init__()
        self.http, self.modbus = free_port(), free_port()
        self.path = Path(self.enter_context(tempfile.TemporaryDirectory()), "plant.yaml")
        self.path.write_text(f"version: 1\n{profile}")
        job = ["demo"] if profile is None else ["run", self.path]
        flags = ["--http", f"127.0.0.1:{self.http}", "--modbus", f"127.0.0.1:{self.modbus}"]
        start = time.monotonic()
        command = ["env", "FERRULE_LOG=error", *variables, TARGET / "release/ferrule", *job, *flags]
        self.pid = self.enter_context(running(core, *command)).pid
        wait_for(lambda: self.ask("profile"))
        self.start_seconds = time.monotonic() - start

    def ask(self, route: str, method: str = "GET") -> Any:
        with contextlib.closing(HTTPConnection("127.0.0.1", self.http)) as link:
            link.request(method, f"/api/v1/{route}")
            return json.load(link.getresponse())

    def is_online(self) -> bool:
        return all(device["online"] for device in self.ask("devices")["devices"])

    def megabytes(self, key: str = "VmRSS") -> float:
        return int(re.findall(rf"{key}:\s+(\d+)", Path(f"/proc/{self.pid}/status").read_text())[0]) * 1024 / 1e6

    def metric(self, name: str) -> float:
        with contextlib.closing(HTTPConnection("127.0.0.1", self.http)) as link:
            link.request("GET", "/metrics")
            return float(re.findall(rf"\nferrule_{name} (.*)", link.getresponse().read().decode())[0])

    def cpu_seconds(self) -> float:
        tasks = Path(f"/proc/{self.pid}").glob("task/*/schedstat")
        return sum(int(task.read_text().split()[0]) for task in tasks) / 1e9

    def percent_of_core(self, seconds: float) -> float:
        before = self.cpu_seconds()
        time.sleep(seconds)
        return 100 * (self.cpu_seconds() - before) / seconds
