"""Debian's broker and its clients."""

import contextlib
import socket
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import pytest

from support.wait import wait_for


class Message(NamedTuple):
    topic: str
    retained: bool
    payload: bytes


class Broker(contextlib.ExitStack):
    """The gateway has a listener of its own, which a test can guard with TLS and a password."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
            self.port, self.gateway_port = one.getsockname()[1], other.getsockname()[1]
        self.running = self.enter_context(contextlib.ExitStack())

    def spawn(self, *command: object, **options: object) -> subprocess.Popen[bytes]:
        process = self.running.enter_context(subprocess.Popen([str(word) for word in command], **options))
        self.running.callback(process.kill)
        return process

    def start(self, more: str = "allow_anonymous true") -> None:
        """`more` is for the gateway's listener."""
        lines = ["user root", "per_listener_settings true", "max_queued_messages 0"]
        lines += [f"listener {self.port} 127.0.0.1", "allow_anonymous true"]
        (self.folder / "conf").write_text("\n".join([*lines, f"listener {self.gateway_port} 127.0.0.1", more, ""]))
        self.process = self.spawn("/usr/sbin/mosquitto", "-c", self.folder / "conf")
        wait_for(lambda: subprocess.run(self.client("pub", "-t", "up", "-m", "1", "-r"), check=False).returncode == 0)

    def stop(self) -> None:
        self.running.close()

    def client(self, kind: str, *options: str) -> list[str]:
        return [f"mosquitto_{kind}", "-h", "127.0.0.1", "-p", str(self.port), *options]

    def publish(self, topic: str, payload: bytes, *options: str) -> None:
        subprocess.run(self.client("pub", "-q", "1", "-t", topic, "-s", *options), input=payload, check=True)

    def subscribe(self) -> Callable[..., list[Message]]:
        """Gives what lists the messages so far on the topics that start so."""
        path = self.folder / f"messages{len(list(self.folder.iterdir()))}"
        with path.open("w") as file:
            self.spawn(*self.client("sub", "-t", "#", "-F", "%t %r %x"), stdout=file)

        def messages(start: str = "") -> list[Message]:
            lines = [line.split(" ") for line in path.read_text().split("\n")[:-1] if line.startswith(start)]
            return [Message(topic, retained == "1", bytes.fromhex(payload)) for topic, retained, payload in lines]

        wait_for(lambda: messages("up"))
        return messages

    def settings(self, more: str = "", scheme: str = "mqtt", name: str = "gw") -> list[str | Path]:
        """The flags for a gateway that uses this broker."""
        path = self.folder / f"{name}.yaml"
        path.write_text(f"mqtt: {{ url: '{scheme}://127.0.0.1:{self.gateway_port}', name: {name}, {more} }}")
        return ["--config", path]


@pytest.fixture
def broker(tmp_path: Path) -> Iterator[Broker]:
    with Broker(tmp_path) as broker:
        broker.start()
        yield broker
