"""The enumerations and structures that SRM v2.2 messages are made of.

A field with no default is required, and fields stand in wire order. Times are in seconds, and a lifetime of -1 is
unlimited. `schema` derives each field's name on the wire.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Annotated, TypeVar, dataclass_transform

Uri = Annotated[str, "anyURI"]
Size = Annotated[int, "unsignedLong"]

_T = TypeVar("_T")


@dataclass_transform(frozen_default=True, kw_only_default=True)
def record(cls: type[_T]) -> type[_T]:
    """Frozen as `core.frozen` does it."""
    return dataclass(slots=True, unsafe_hash=True, kw_only=True)(cls)


class FileStorageType(StrEnum):
    VOLATILE = "VOLATILE"
    DURABLE = "DURABLE"
    PERMANENT = "PERMANENT"


class FileType(StrEnum):
    FILE = "FILE"
    DIRECTORY = "DIRECTORY"
    LINK = "LINK"


class RetentionPolicy(StrEnum):
    REPLICA = "REPLICA"
    OUTPUT = "OUTPUT"
    CUSTODIAL = "CUSTODIAL"


class AccessLatency(StrEnum):
    ONLINE = "ONLINE"
    NEARLINE = "NEARLINE"


class PermissionMode(StrEnum):
    NONE = "NONE"
    X = "X"
    W = "W"
    WX = "WX"
    R = "R"
    RX = "RX"
    RW = "RW"
    RWX = "RWX"


class PermissionType(StrEnum):
    ADD = "ADD"
    REMOVE = "REMOVE"
    CHANGE = "CHANGE"


class RequestType(StrEnum):
    PREPARE_TO_GET = "PREPARE_TO_GET"
    PREPARE_TO_PUT = "PREPARE_TO_PUT"
    COPY = "COPY"
    BRING_ONLINE = "BRING_ONLINE"
    RESERVE_SPACE = "RESERVE_SPACE"
    UPDATE_SPACE = "UPDATE_SPACE"
    CHANGE_SPACE_FOR_FILES = "CHANGE_SPACE_FOR_FILES"
    LS = "LS"


class OverwriteMode(StrEnum):
    NEVER = "NEVER"
    ALWAYS = "ALWAYS"
    WHEN_FILES_ARE_DIFFERENT = "WHEN_FILES_ARE_DIFFERENT"


class FileLocality(StrEnum):
    ONLINE = "ONLINE"
    NEARLINE = "NEARLINE"
    ONLINE_AND_NEARLINE = "ONLINE_AND_NEARLINE"
    LOST = "LOST"
    NONE = "NONE"
    UNAVAILABLE = "UNAVAILABLE"


class AccessPattern(StrEnum):
    TRANSFER_MODE = "TRANSFER_MODE"
    PROCESSING_MODE = "PROCESSING_MODE"


class ConnectionType(StrEnum):
    WAN = "WAN"
    LAN = "LAN"


class StatusCode(StrEnum):
    SUCCESS = "SRM_SUCCESS"
    FAILURE = "SRM_FAILURE"
    AUTHENTICATION_FAILURE = "SRM_AUTHENTICATION_FAILURE"
    AUTHORIZATION_FAILURE = "SRM_AUTHORIZATION_FAILURE"
    INVALID_REQUEST = "SRM_INVALID_REQUEST"
    INVALID_PATH = "SRM_INVALID_PATH"
    FILE_LIFETIME_EXPIRED = "SRM_FILE_LIFETIME_EXPIRED"
    SPACE_LIFETIME_EXPIRED = "SRM_SPACE_LIFETIME_EXPIRED"
    EXCEED_ALLOCATION = "SRM_EXCEED_ALLOCATION"
    NO_USER_SPACE = "SRM_NO_USER_SPACE"
    NO_FREE_SPACE = "SRM_NO_FREE_SPACE"
    DUPLICATION_ERROR = "SRM_DUPLICATION_ERROR"
    NON_EMPTY_DIRECTORY = "SRM_NON_EMPTY_DIRECTORY"
    TOO_MANY_RESULTS = "SRM_TOO_MANY_RESULTS"
    INTERNAL_ERROR = "SRM_INTERNAL_ERROR"
    FATAL_INTERNAL_ERROR = "SRM_FATAL_INTERNAL_ERROR"
    NOT_SUPPORTED = "SRM_NOT_SUPPORTED"
    REQUEST_QUEUED = "SRM_REQUEST_QUEUED"
    REQUEST_INPROGRESS = "SRM_REQUEST_INPROGRESS"
    REQUEST_SUSPENDED = "SRM_REQUEST_SUSPENDED"
    ABORTED = "SRM_ABORTED"
    RELEASED = "SRM_RELEASED"
    FILE_PINNED = "SRM_FILE_PINNED"
    FILE_IN_CACHE = "SRM_FILE_IN_CACHE"
    SPACE_AVAILABLE = "SRM_SPACE_AVAILABLE"
    LOWER_SPACE_GRANTED = "SRM_LOWER_SPACE_GRANTED"
    DONE = "SRM_DONE"
    PARTIAL_SUCCESS = "SRM_PARTIAL_SUCCESS"
    REQUEST_TIMED_OUT = "SRM_REQUEST_TIMED_OUT"
    LAST_COPY = "SRM_LAST_COPY"
    FILE_BUSY = "SRM_FILE_BUSY"
    FILE_LOST = "SRM_FILE_LOST"
    FILE_UNAVAILABLE = "SRM_FILE_UNAVAILABLE"
    CUSTOM_STATUS = "SRM_CUSTOM_STATUS"


@record
class RetentionPolicyInfo:
    retention_policy: RetentionPolicy
    access_latency: AccessLatency | None = None


@record
class UserPermission:
    user_id: str
    mode: PermissionMode


@record
class GroupPermission:
    group_id: str
    mode: PermissionMode


@record
class ReturnStatus:
    status_code: StatusCode
    explanation: str | None = None


@record
class SurlReturnStatus:
    surl: Uri
    status: ReturnStatus


@record
class SurlLifetimeReturnStatus:
    surl: Uri
    status: ReturnStatus
    file_lifetime: int | None = None
    pin_lifetime: int | None = None


@record
class MetaDataPathDetail:
    path: str
    status: ReturnStatus | None = None
    size: Size | None = None
    created_at_time: datetime | None = None
    last_modification_time: datetime | None = None
    file_storage_type: FileStorageType | None = None
    retention_policy_info: RetentionPolicyInfo | None = None
    file_locality: FileLocality | None = None
    space_tokens: Sequence[str] = ()
    type: FileType | None = None
    lifetime_assigned: int | None = None
    lifetime_left: int | None = None
    owner_permission: UserPermission | None = None
    group_permission: GroupPermission | None = None
    other_permission: PermissionMode | None = None
    checksum_type: str | None = None
    checksum_value: str | None = None
    sub_paths: Sequence["MetaDataPathDetail"] = ()


@record
class MetaDataSpace:
    space_token: str
    status: ReturnStatus | None = None
    retention_policy_info: RetentionPolicyInfo | None = None
    owner: str | None = None
    total_size: Size | None = None
    guaranteed_size: Size | None = None
    unused_size: Size | None = None
    lifetime_assigned: int | None = None
    lifetime_left: int | None = None


@record
class DirOption:
    is_source_a_directory: bool
    all_level_recursive: bool | None = None
    num_of_levels: int | None = None


@record
class ExtraInfo:
    key: str
    value: str | None = None


@record
class TransferParameters:
    access_pattern: AccessPattern | None = None
    connection_type: ConnectionType | None = None
    client_networks: Sequence[str] = ()
    transfer_protocols: Sequence[str] = ()


@record
class GetFileRequest:
    source_surl: Uri
    dir_option: DirOption | None = None


@record
class PutFileRequest:
    target_surl: Uri | None = None
    expected_file_size: Size | None = None


@record
class CopyFileRequest:
    source_surl: Uri
    target_surl: Uri
    dir_option: DirOption | None = None


@record
class GetRequestFileStatus:
    source_surl: Uri
    file_size: Size | None = None
    status: ReturnStatus
    estimated_wait_time: int | None = None
    remaining_pin_time: int | None = None
    transfer_url: Uri | None = None
    transfer_protocol_info: Sequence[ExtraInfo] = ()


@record
class BringOnlineRequestFileStatus:
    source_surl: Uri
    status: ReturnStatus
    file_size: Size | None = None
    estimated_wait_time: int | None = None
    remaining_pin_time: int | None = None


@record
class PutRequestFileStatus:
    surl: Uri
    status: ReturnStatus
    file_size: Size | None = None
    estimated_wait_time: int | None = None
    remaining_pin_lifetime: int | None = None
    remaining_file_lifetime: int | None = None
    transfer_url: Uri | None = None
    transfer_protocol_info: Sequence[ExtraInfo] = ()


@record
class CopyRequestFileStatus:
    source_surl: Uri
    target_surl: Uri
    status: ReturnStatus
    file_size: Size | None = None
    estimated_wait_time: int | None = None
    remaining_file_lifetime: int | None = None


@record
class RequestSummary:
    request_token: str
    status: ReturnStatus
    request_type: RequestType | None = None
    total_num_files_in_request: int | None = None
    num_of_completed_files: int | None = None
    num_of_waiting_files: int | None = None
    num_of_failed_files: int | None = None


@record
class SurlPermissionReturn:
    surl: Uri
    status: ReturnStatus
    permission: PermissionMode | None = None


@record
class PermissionReturn:
    surl: Uri
    status: ReturnStatus | None = None
    owner: str | None = None
    owner_permission: PermissionMode | None = None
    user_permissions: Sequence[UserPermission] = ()
    group_permissions: Sequence[GroupPermission] = ()
    other_permission: PermissionMode | None = None


@record
class RequestTokenReturn:
    request_token: str
    created_at_time: datetime | None = None


@record
class SupportedTransferProtocol:
    transfer_protocol: str
    attributes: Sequence[ExtraInfo] = ()
