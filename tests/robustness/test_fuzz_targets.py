"""The fuzz targets on their seeds and on seeded damage to them, so that they keep working without atheris."""

import random

import pytest

from fuzz.targets import TARGETS

FOUND = {}
"""Inputs that once failed."""


def damaged(seed, rng):
    start = rng.randrange(len(seed) + 1)
    return seed[:start] + rng.randbytes(rng.randrange(3)) + seed[start + rng.randrange(3) :]


@pytest.mark.parametrize("name", TARGETS)
def test_a_parser_raises_only_its_own_errors(name, tmp_path):
    rng = random.Random(name)
    with TARGETS[name](tmp_path) as (check, seeds):
        assert seeds
        for data in (b"", *seeds, *FOUND.get(name, ()), *(damaged(rng.choice(seeds), rng) for _ in range(40))):
            check(data)
