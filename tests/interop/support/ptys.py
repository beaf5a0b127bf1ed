"""Two serial ports joined by a null-modem cable."""

import contextlib
import os
import select
import threading
import tty
from collections.abc import Iterator


@contextlib.contextmanager
def pty_pair() -> Iterator[tuple[str, str]]:
    """Gives two paths. What is written to one can be read from the other."""
    (left, left_port), (right, right_port) = os.openpty(), os.openpty()
    for master, port in (left, left_port), (right, right_port):
        tty.setraw(port)
        os.set_blocking(master, False)
    stop = threading.Event()

    def relay() -> None:
        while not stop.is_set():
            for source in select.select([left, right], [], [], 0.05)[0]:
                with contextlib.suppress(BlockingIOError):  # as on a wire, what nobody reads is lost
                    os.write(right if source == left else left, os.read(source, 4096))

    thread = threading.Thread(target=relay, daemon=True)
    thread.start()
    try:
        yield os.ttyname(left_port), os.ttyname(right_port)
    finally:
        stop.set()
        thread.join()
        for descriptor in left, left_port, right, right_port:
            os.close(descriptor)
