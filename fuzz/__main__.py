"""python -m fuzz TARGET [SECONDS] [libFuzzer options]

Needs atheris. The input of a failure is written to the current directory, as crash-HASH.
"""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["srmgw", "fuzz"]):
    from fuzz.targets import TARGETS


def main(name="", seconds="60", *options):
    if name not in TARGETS:
        sys.exit(f"{__doc__}\nThe targets are {', '.join(TARGETS)}.")
    with tempfile.TemporaryDirectory() as scratch, TARGETS[name](Path(scratch)) as (check, seeds):
        corpus = Path(scratch, "corpus")
        corpus.mkdir()
        for number, seed in enumerate(seeds):
            (corpus / str(number)).write_bytes(seed)
        limits = [f"-max_total_time={seconds}", "-timeout=10", "-max_len=8192", "-print_final_stats=1"]
        atheris.Setup([sys.argv[0], *limits, *options, str(corpus)], check)
        atheris.Fuzz()


main(*sys.argv[1:])
