"""Loopback ports for the servers that tests start."""

import os
import random
import socket
import time

_random = random.Random(os.getpid())
_taken = set()


def free_port():
    # Below the kernel's ephemeral range, so that no outgoing connection takes it before the server does.
    while True:
        port = _random.randrange(10000, 32000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        if port not in _taken:
            _taken.add(port)
            return port


def is_open(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for_port(port, process, timeout=90):
    """Wait until the server that `process` runs accepts connections."""
    deadline = time.monotonic() + timeout
    while process.poll() is None and time.monotonic() < deadline:
        try:
            socket.create_connection(("127.0.0.1", port), timeout=1).close()
        except OSError:
            time.sleep(0.03)
        else:
            return
    raise RuntimeError(f"{process.args} did not open port {port}; its exit status is {process.poll()}")
