import time


def eventually(check, timeout=30, pause=0.02):
    """Poll until `check()` is true, and return its value."""
    deadline = time.monotonic() + timeout
    while not (value := check()):
        assert time.monotonic() < deadline, f"still false after {timeout} s"
        time.sleep(pause)
    return value
