"""How a file is to be kept, and for how long."""

import math
from dataclasses import dataclass
from enum import StrEnum

from srmgw.core.errors import Reason, Refusal

FOREVER = -1


class Retention(StrEnum):
    REPLICA = "REPLICA"
    OUTPUT = "OUTPUT"
    CUSTODIAL = "CUSTODIAL"


class Latency(StrEnum):
    ONLINE = "ONLINE"
    NEARLINE = "NEARLINE"


class StorageType(StrEnum):
    VOLATILE = "VOLATILE"
    DURABLE = "DURABLE"
    PERMANENT = "PERMANENT"


class Overwrite(StrEnum):
    NEVER = "NEVER"
    ALWAYS = "ALWAYS"
    WHEN_FILES_ARE_DIFFERENT = "WHEN_FILES_ARE_DIFFERENT"


@dataclass(frozen=True, slots=True)
class Policy:
    retention: Retention
    latency: Latency | None = None
    """A client may leave it open."""

    def accepts(self, offer: "Policy") -> bool:
        return self.retention == offer.retention and self.latency in (None, offer.latency)

    def __str__(self) -> str:
        return f"{self.retention}/{self.latency}" if self.latency else self.retention


TAPE1_DISK0 = Policy(Retention.CUSTODIAL, Latency.NEARLINE)
TAPE1_DISK1 = Policy(Retention.CUSTODIAL, Latency.ONLINE)
TAPE0_DISK1 = Policy(Retention.REPLICA, Latency.ONLINE)

# The first of each is the default.
DISK_POLICIES = (TAPE0_DISK1, Policy(Retention.OUTPUT, Latency.ONLINE))
TAPE_POLICIES = (TAPE1_DISK0, TAPE1_DISK1, *DISK_POLICIES)


def check_lifetime(seconds: int | None, name: str) -> None:
    if seconds is not None and seconds < FOREVER:
        raise Refusal(Reason.INVALID_REQUEST, f"{name} is {seconds}; give seconds, 0 for the default or -1 for ever")


def check_not_negative(number: int | None, name: str) -> None:
    if number is not None and number < 0:
        raise Refusal(Reason.INVALID_REQUEST, f"{name} is {number}, and cannot be negative")


def end_of(now: float, seconds: int, *limits: float | None) -> float | None:
    """When a lifetime that starts now ends, at the latest at any of `limits`. None is never."""
    ends = [None if seconds == FOREVER else now + seconds, *limits]
    return min((end for end in ends if end is not None), default=None)


def seconds_until(end: float | None, now: float) -> int:
    # Rounded to the millisecond first, so that floating point adds no second.
    return FOREVER if end is None else max(0, math.ceil(round(end - now, 3)))
