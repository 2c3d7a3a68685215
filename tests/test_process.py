import json
import os
import subprocess
import sys

import pytest

PROBE = """
import json, os, re, sys
from concurrent.futures import ThreadPoolExecutor
from srmgw.process import wake_promptly

def scheduling():
    with open("/proc/thread-self/sched") as file:
        found = re.search(r"se.slice *: *([0-9]+)", file.read())
    policy = os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK
    return {"slice": found and int(found[1]), "nice": os.nice(0), "policy": policy}

os.nice(3)
os.sched_setscheduler(0, int(sys.argv[1]), os.sched_param(0))
before = scheduling()
wake_promptly()
print(json.dumps([before, scheduling(), ThreadPoolExecutor().submit(scheduling).result()]))
"""


@pytest.mark.parametrize("policy", [os.SCHED_OTHER, os.SCHED_BATCH])
def test_only_the_slice_of_the_asking_thread_changes_and_only_under_the_usual_policy(policy):
    before, asking, started_later = json.loads(subprocess.check_output([sys.executable, "-c", PROBE, str(policy)]))
    has_slices = tuple(map(int, os.uname().release.split("-")[0].split(".")[:2])) >= (6, 12)
    assert asking == before | ({"slice": 100_000} if has_slices and policy == os.SCHED_OTHER else {})
    assert started_later == before
