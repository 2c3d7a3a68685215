"""The log as the gateway writes it."""

import subprocess
import sys

PROGRAM = """
import io, logging, select, sys
from srmgw.core import journal
from srmgw.logs import start_logging

class Writes(io.StringIO):
    def write(self, text):
        if text:
            print(len(text.encode()) <= select.PIPE_BUF and text.endswith("\\n"), text.count("\\n"))
        return super().write(text)

sys.stderr = written = Writes()
start_logging("info")
with journal.gathering():
    for number in range(300):
        path = f"/{number}" + "\\u20ac" * 400 * (number % 50 < 5)
        journal.record(journal.Line("srm", "srmLs", path=path, routine=True))
    journal.record(journal.Line("srm", "srmLs", quiet=True, routine=True))
sys.stderr = sys.__stderr__
sys.stderr.buffer.write(written.getvalue().encode())
"""


def test_gathered_lines_all_leave_in_order_in_few_writes_that_a_pipe_keeps_whole():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, encoding="utf-8", check=True)
    paths = [line.partition("path=")[2].split()[0].strip('"/\u20ac') for line in done.stderr.splitlines()]
    assert paths == [str(number) for number in range(300)]
    writes = [line.split() for line in done.stdout.splitlines()]
    assert {whole for whole, _ in writes} == {"True"}
    assert len(writes) < 60
