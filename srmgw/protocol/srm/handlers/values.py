"""SRM's small types, to and from the core's."""

from datetime import UTC, datetime
from functools import cache

from srmgw.core.errors import Reason, Refusal
from srmgw.core.policy import Latency, Overwrite, Policy, Retention, StorageType, check_not_negative
from srmgw.core.settings import LONGEST_TIME
from srmgw.core.terms import EVERY_LEVEL
from srmgw.protocol.srm import types as t

_MODES = list(t.PermissionMode)


def mode_of(bits: int) -> t.PermissionMode:
    return _MODES[bits]


def bits_of(mode: t.PermissionMode | None) -> int | None:
    return None if mode is None else _MODES.index(mode)


def moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(int(seconds), UTC)


def duration(seconds: int) -> int:
    return min(seconds, LONGEST_TIME)


def policy_of(info: t.RetentionPolicyInfo) -> Policy:
    return Policy(Retention(info.retention_policy), Latency(info.access_latency) if info.access_latency else None)


def optional_policy(info: t.RetentionPolicyInfo | None) -> Policy | None:
    return policy_of(info) if info else None


@cache
def policy_info(policy: Policy | None) -> t.RetentionPolicyInfo | None:
    if policy is None:
        return None
    latency = t.AccessLatency(policy.latency) if policy.latency else None
    return t.RetentionPolicyInfo(retention_policy=t.RetentionPolicy(policy.retention), access_latency=latency)


def storage_type(wanted: t.FileStorageType | None) -> StorageType | None:
    return StorageType(wanted) if wanted else None


def overwrite(mode: t.OverwriteMode | None) -> Overwrite:
    return Overwrite(mode or Overwrite.NEVER)


def protocols(parameters: t.TransferParameters | None) -> tuple[str, ...]:
    named = parameters.transfer_protocols if parameters else ()
    if len(named) > 100:
        raise Refusal(Reason.INVALID_REQUEST, "name at most 100 transfer protocols")
    return tuple(name[:40] for name in map(str.strip, named) if name)


def levels(option: t.DirOption | None) -> int:
    if option is None or not option.is_source_a_directory:
        return 0
    check_not_negative(option.num_of_levels, "numOfLevels")
    return EVERY_LEVEL if option.all_level_recursive else option.num_of_levels or 1
