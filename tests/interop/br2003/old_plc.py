"""The controller that is to be replaced: a scan of 20 ms on a python-can bus of its own."""

import contextlib
import threading
from typing import Self

import can

from br2003.node import DIGITAL_IN, DIGITAL_OUT

SCAN = 0.02
REFRESH_SCANS = 10


class OldPlc(contextlib.ExitStack):
    def __init__(self, channel: str) -> None:
        super().__init__()
        self.channel = channel
        self.sent = 0
        self.stopping = threading.Event()

    def __enter__(self) -> Self:
        self.bus = self.enter_context(can.Bus(interface="socketcan", channel=self.channel, ignore_config=True))
        thread = threading.Thread(target=self.scan, daemon=True)
        thread.start()
        self.callback(thread.join)
        self.callback(self.stopping.set)
        return self

    def scan(self) -> None:
        inputs, last, motor, scans = 0, None, False, 0
        while not self.stopping.wait(SCAN):
            while message := self.bus.recv(0):
                if message.arbitration_id == DIGITAL_IN:
                    inputs = message.data[1]
            start, stop, door, test_key, spare = (bool(inputs >> bit & 1) for bit in range(5))
            motor = (motor or start) and not stop
            lamp = door or test_key
            outputs = motor | lamp << 1 | (motor and not door) << 2 | spare << 3
            scans += 1
            if outputs != last or scans % REFRESH_SCANS == 0:
                data = bytes([0, outputs, 0, 0, 0, 0, 0, 0])
                self.bus.send(can.Message(arbitration_id=DIGITAL_OUT, data=data, is_extended_id=False))
                last, self.sent = outputs, self.sent + 1
