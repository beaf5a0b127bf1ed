"""The node on a python-can bus, with the gateway at the other end."""

import contextlib
import select
import threading
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import can

from br2003 import parameters as p
from br2003.node import Node
from support.gateway import Gateway
from support.ptys import pty_pair

PROFILE = """
version: 1
buses:
  can: {{ protocol: br-can, {port} }}
devices:
  rack:
    type: EX470
    bus: can
    node: 1
    modules:
      - {{ type: AF101, slots: [{{ type: AT664, sensor: J }}, AI351, AO352] }}
      - DM435
      - {{ type: DO435, outputs: [3, 4] }}
    {device}
{rest}
"""

MAP = """
modbus:
  - unit: 1
    discrete_inputs: { 0: rack.m2.di1..8, 8: rack.m3.di1..2 }
    coils: { 0: rack.m2.do1..8, 8: rack.m3.do3..4 }
    input_registers: { 0: rack.m1.s1.ai1..4, 8: rack.m1.s2.ai1 }
    holding_registers: { 0: rack.m1.s3.ao1..2 }
"""


def wire(transport: str, stack: contextlib.ExitStack) -> tuple[str, dict[str, object]]:
    """The keys of the gateway's bus, and the options of python-can's end."""
    if transport == "socketcan":
        return "socketcan: vcan0", {"interface": "socketcan", "channel": "vcan0"}
    ours, theirs = stack.enter_context(pty_pair())
    return f"slcan: {theirs}, bitrate: 250000", {"interface": "slcan", "channel": ours, "sleep_after_open": 0}


class Frame(NamedTuple):
    at: float
    identifier: int
    data: bytes


class Rig(contextlib.ExitStack):
    """Shape `node` and then call `start`. After that, change it inside `with rig.changing() as node`."""

    def __init__(self, transport: str, start: Callable[..., Gateway]) -> None:
        super().__init__()
        self.transport = transport
        self.start_gateway = start
        self.node = Node()
        # A busy machine can hold a process up for most of the default 640 ms, which rightly is an outage.
        self.node.stored = dict.fromkeys(p.INPUT_IDLE + p.OUTPUT_IDLE, 3000)
        self.frames: list[Frame] = []
        """All that the gateway has sent."""
        self.bus: can.BusABC | None = None
        self.lock = threading.Lock()
        self.stopping = threading.Event()

    def __enter__(self) -> Self:
        self.port, self.options = wire(self.transport, self)
        self.plug()
        self.callback(self.unplug)
        self.callback(self.print_frames)
        return self

    def start(self, device: str = "", rest: str = MAP, online: bool = True) -> Gateway:
        """Starts the node, as if long booted, and a gateway with one more `device` key and the `rest` of a profile."""
        self.node.power_on()
        self.node.starts_at = time.monotonic()
        thread = threading.Thread(target=self.serve, daemon=True)
        thread.start()
        self.callback(thread.join)
        self.callback(self.stopping.set)
        gateway = self.start_gateway(PROFILE.format(port=self.port, device=device, rest=rest))
        self.callback(gateway.stop)
        if online:
            gateway.wait_for_tag("rack.online", value=True)
        return gateway

    @contextlib.contextmanager
    def changing(self) -> Iterator[Node]:
        with self.lock:
            yield self.node

    def plug(self) -> None:
        with self.lock:
            self.bus = can.Bus(ignore_config=True, **self.options)

    def unplug(self) -> None:
        """Takes the node off the bus. It runs on."""
        with self.lock:
            if self.bus:
                self.bus.shutdown()
            self.bus = None

    def sent(self, identifier: int, since: int = 0) -> list[str]:
        """The data of the gateway's frames with this identifier, from `frames[since]` on, as in "00 FF"."""
        return [frame.data.hex(" ").upper() for frame in self.frames[since:] if frame.identifier == identifier]

    def serve(self) -> None:
        while not self.stopping.wait(0.01):
            with self.lock:
                now = time.monotonic()
                # Frames come before timers, so that a stall of this thread is never taken for one of the gateway.
                while self.bus and select.select([self.bus], [], [], 0)[0]:
                    if message := self.bus.recv(0):
                        self.take(message)
                self.node.tick(now)
                outbox, self.node.outbox = self.node.outbox, []
                for identifier, data in outbox if self.bus else []:
                    with contextlib.suppress(can.CanOperationError):  # the queue is full
                        self.bus.send(can.Message(arbitration_id=identifier, data=data, is_extended_id=False))

    def take(self, message: can.Message) -> None:
        assert not message.is_extended_id, message
        assert not message.is_remote_frame, message
        frame = Frame(time.monotonic(), message.arbitration_id, bytes(message.data))
        self.frames.append(frame)
        self.node.receive(frame.identifier, frame.data, frame.at)

    def print_frames(self) -> None:
        for frame in self.frames[-60:]:
            print(f"{frame.at:.3f} gateway sent {frame.identifier:03X} {frame.data.hex(' ')}")
        print("the node's errors:", ", ".join(f"{code:04X}/{more:04X}" for code, more in self.node.errors))
