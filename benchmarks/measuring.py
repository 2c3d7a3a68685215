"""Interleaved rounds, and their ratios."""

import os
import statistics
import time
from pathlib import Path


def cpu_seconds(pid):
    """Of a process with all its threads, and of its live children."""
    children = [int(child) for path in Path(f"/proc/{pid}/task").glob("*/children") for child in _read(path).split()]
    return time.clock_gettime(~pid << 3 | 2) + sum(map(cpu_seconds, children))


def _read(path):
    try:
        return path.read_text()
    except OSError:
        return ""


def cpu_of(process, work):
    before = cpu_seconds(process.pid)
    work()
    return cpu_seconds(process.pid) - before


def seconds_of(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def interleaved(rounds, **contestants):
    """What each function returns in each round, after one round of warming up. The order turns every round."""
    results, order = {name: [] for name in contestants}, list(contestants)
    for _ in range(rounds + 1):
        for name in order:
            results[name].append(contestants[name]())
        order.append(order.pop(0))
    return {name: values[1:] for name, values in results.items()}


def report(what, above, below, unit, scale=1.0, target=""):
    """The median of the rounds' ratios, their range, and the median of each side."""
    ratios = [a / b for a, b in zip(above, below, strict=True)]
    sides = " against ".join(f"{statistics.median(side) * scale:.4g}" for side in (above, below))
    spread = f"{statistics.median(ratios):6.2f}  ({min(ratios):.2f} to {max(ratios):.2f})"
    print(f"{what:66} {spread:26} {sides} {unit}{f'; target {target}' if target else ''}", flush=True)


def write_sample(path, mib):
    with open(path, "wb") as file:
        file.writelines([os.urandom(1 << 20)] * mib)
        os.fsync(file.fileno())
    return path


def sync(path):
    with open(path, "rb") as file:
        os.fsync(file.fileno())
