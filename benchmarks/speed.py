"""srmgw beside its peers: python -m benchmarks.speed [PART ...] [--rounds N] [--mib N].

Each line is the median of the rounds' ratios, their range, and the two medians. Files go under TMPDIR.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks import backends, calls, gridftp, growth, https

PARTS = {
    "floor": calls.against_the_floor,
    "bulk": calls.bulk_requests,
    "https": https.transfers,
    "gridftp": gridftp.transfers,
    "ping": https.ping_under_load,
    "requests": growth.stored_requests,
    "paging": growth.paging,
    "workers": calls.two_workers,
    "backends": backends.throughput,
    "memory": backends.memory,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--mib", type=int, default=1024, help="the size of a bulk transfer")
    given = parser.parse_args()
    if unknown := set(given.parts) - PARTS.keys():
        parser.error(f"there is no part called {min(unknown)}")
    for name in given.parts or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[name](Path(scratch), given)


if __name__ == "__main__":
    main()
