"""The request and the response of each SRM v2.2 operation, declared by the conventions of `types`."""

from collections.abc import Sequence

from srmgw.protocol.srm.types import (
    BringOnlineRequestFileStatus,
    CopyFileRequest,
    CopyRequestFileStatus,
    ExtraInfo,
    FileStorageType,
    GetFileRequest,
    GetRequestFileStatus,
    GroupPermission,
    MetaDataPathDetail,
    MetaDataSpace,
    OverwriteMode,
    PermissionMode,
    PermissionReturn,
    PermissionType,
    PutFileRequest,
    PutRequestFileStatus,
    RequestSummary,
    RequestTokenReturn,
    RetentionPolicyInfo,
    ReturnStatus,
    Size,
    SupportedTransferProtocol,
    SurlLifetimeReturnStatus,
    SurlPermissionReturn,
    SurlReturnStatus,
    TransferParameters,
    Uri,
    UserPermission,
    record,
)


@record
class Request:
    """What a client sends."""


@record
class Response:
    """What a server answers. All but PingResponse begin with `return_status`, and require nothing else."""


# Spaces


@record
class ReserveSpaceRequest(Request):
    authorization_id: str | None = None
    user_space_token_description: str | None = None
    retention_policy_info: RetentionPolicyInfo
    desired_size_of_total_space: Size | None = None
    desired_size_of_guaranteed_space: Size
    desired_lifetime_of_reserved_space: int | None = None
    expected_file_sizes: Sequence[Size] = ()
    storage_system_info: Sequence[ExtraInfo] = ()
    transfer_parameters: TransferParameters | None = None


@record
class ReserveSpaceResponse(Response):
    return_status: ReturnStatus
    request_token: str | None = None
    estimated_processing_time: int | None = None
    retention_policy_info: RetentionPolicyInfo | None = None
    size_of_total_reserved_space: Size | None = None
    size_of_guaranteed_reserved_space: Size | None = None
    lifetime_of_reserved_space: int | None = None
    space_token: str | None = None


@record
class StatusOfReserveSpaceRequestRequest(Request):
    authorization_id: str | None = None
    request_token: str


@record
class StatusOfReserveSpaceRequestResponse(Response):
    return_status: ReturnStatus
    estimated_processing_time: int | None = None
    retention_policy_info: RetentionPolicyInfo | None = None
    size_of_total_reserved_space: Size | None = None
    size_of_guaranteed_reserved_space: Size | None = None
    lifetime_of_reserved_space: int | None = None
    space_token: str | None = None


@record
class ReleaseSpaceRequest(Request):
    authorization_id: str | None = None
    space_token: str
    storage_system_info: Sequence[ExtraInfo] = ()
    force_file_release: bool | None = None


@record
class ReleaseSpaceResponse(Response):
    return_status: ReturnStatus


@record
class UpdateSpaceRequest(Request):
    authorization_id: str | None = None
    space_token: str
    new_size_of_total_space_desired: Size | None = None
    new_size_of_guaranteed_space_desired: Size | None = None
    new_lifetime: int | None = None
    storage_system_info: Sequence[ExtraInfo] = ()


@record
class UpdateSpaceResponse(Response):
    return_status: ReturnStatus
    request_token: str | None = None
    size_of_total_space: Size | None = None
    size_of_guaranteed_space: Size | None = None
    lifetime_granted: int | None = None


@record
class StatusOfUpdateSpaceRequestRequest(Request):
    authorization_id: str | None = None
    request_token: str


@record
class StatusOfUpdateSpaceRequestResponse(Response):
    return_status: ReturnStatus
    size_of_total_space: Size | None = None
    size_of_guaranteed_space: Size | None = None
    lifetime_granted: int | None = None


@record
class GetSpaceMetaDataRequest(Request):
    authorization_id: str | None = None
    space_tokens: Sequence[str]


@record
class GetSpaceMetaDataResponse(Response):
    return_status: ReturnStatus
    space_details: Sequence[MetaDataSpace] = ()


@record
class ChangeSpaceForFilesRequest(Request):
    authorization_id: str | None = None
    surls: Sequence[Uri]
    target_space_token: str
    storage_system_info: Sequence[ExtraInfo] = ()


@record
class ChangeSpaceForFilesResponse(Response):
    return_status: ReturnStatus
    request_token: str | None = None
    estimated_processing_time: int | None = None
    file_statuses: Sequence[SurlReturnStatus] = ()


@record
class StatusOfChangeSpaceForFilesRequestRequest(Request):
    authorization_id: str | None = None
    request_token: str


@record
class StatusOfChangeSpaceForFilesRequestResponse(Response):
    return_status: ReturnStatus
    estimated_processing_time: int | None = None
    file_statuses: Sequence[SurlReturnStatus] = ()


@record
class ExtendFileLifeTimeInSpaceRequest(Request):
    authorization_id: str | None = None
    space_token: str
    surls: Sequence[Uri] = ()
    new_lifetime: int | None = None


@record
class ExtendFileLifeTimeInSpaceResponse(Response):
    return_status: ReturnStatus
    file_statuses: Sequence[SurlLifetimeReturnStatus] = ()


@record
class PurgeFromSpaceRequest(Request):
    authorization_id: str | None = None
    surls: Sequence[Uri]
    space_token: str
    storage_system_info: Sequence[ExtraInfo] = ()


@record
class PurgeFromSpaceResponse(Response):
    return_status: ReturnStatus
    file_statuses: Sequence[SurlReturnStatus] = ()


@record
class GetSpaceTokensRequest(Request):
    user_space_token_description: str | None = None
    authorization_id: str | None = None


@record
class GetSpaceTokensResponse(Response):
    return_status: ReturnStatus
    space_tokens: Sequence[str] = ()


# Permissions


@record
class SetPermissionRequest(Request):
    authorization_id: str | None = None
    surl: Uri
    permission_type: PermissionType
    owner_permission: PermissionMode | None = None
    user_permissions: Sequence[UserPermission] = ()
    group_permissions: Sequence[GroupPermission] = ()
    other_permission: PermissionMode | None = None
    storage_system_info: Sequence[ExtraInfo] = ()


@record
class SetPermissionResponse(Response):
    return_status: ReturnStatus


@record
class CheckPermissionRequest(Request):
    surls: Sequence[Uri]
    authorization_id: str | None = None
    storage_system_info: Sequence[ExtraInfo] = ()


@record
class CheckPermissionResponse(Response):
    return_status: ReturnStatus
    permissions: Sequence[SurlPermissionReturn] = ()


@record
class GetPermissionRequest(Request):
    authorization_id: str | None = None
    surls: Sequence[Uri]
    storage_system_info: Sequence[ExtraInfo] = ()


@record
class GetPermissionResponse(Response):
    return_status: ReturnStatus
    permission_returns: Sequence[PermissionReturn] = ()


# Directories


@record
class MkdirRequest(Request):
    authorization_id: str | None = None
    surl: Uri
    storage_system_info: Sequence[ExtraInfo] = ()


@record
class MkdirResponse(Response):
    return_status: ReturnStatus


@record
class RmdirRequest(Request):
    authorization_id: str | None = None
    surl: Uri
    storage_system_info: Sequence[ExtraInfo] = ()
    recursive: bool | None = None


@record
class RmdirResponse(Response):
    return_status: ReturnStatus


@record
class RmRequest(Request):
    authorization_id: str | None = None
    surls: Sequence[Uri]
    storage_system_info: Sequence[ExtraInfo] = ()


@record
class RmResponse(Response):
    return_status: ReturnStatus
    file_statuses: Sequence[SurlReturnStatus] = ()


@record
class LsRequest(Request):
    authorization_id: str | None = None
    surls: Sequence[Uri]
    storage_system_info: Sequence[ExtraInfo] = ()
    file_storage_type: FileStorageType | None = None
    full_detailed_list: bool | None = None
    all_level_recursive: bool | None = None
    num_of_levels: int | None = None
    offset: int | None = None
    count: int | None = None


@record
class LsResponse(Response):
    return_status: ReturnStatus
    request_token: str | None = None
    details: Sequence[MetaDataPathDetail] = ()


@record
class StatusOfLsRequestRequest(Request):
    authorization_id: str | None = None
    request_token: str
    offset: int | None = None
    count: int | None = None


@record
class StatusOfLsRequestResponse(Response):
    return_status: ReturnStatus
    details: Sequence[MetaDataPathDetail] = ()


@record
class MvRequest(Request):
    authorization_id: str | None = None
    from_surl: Uri
    to_surl: Uri
    storage_system_info: Sequence[ExtraInfo] = ()


@record
class MvResponse(Response):
    return_status: ReturnStatus


# Transfers and their requests


@record
class PrepareToGetRequest(Request):
    authorization_id: str | None = None
    file_requests: Sequence[GetFileRequest]
    user_request_description: str | None = None
    storage_system_info: Sequence[ExtraInfo] = ()
    desired_file_storage_type: FileStorageType | None = None
    desired_total_request_time: int | None = None
    desired_pin_lifetime: int | None = None
    target_space_token: str | None = None
    target_file_retention_policy_info: RetentionPolicyInfo | None = None
    transfer_parameters: TransferParameters | None = None


@record
class PrepareToGetResponse(Response):
    return_status: ReturnStatus
    request_token: str | None = None
    file_statuses: Sequence[GetRequestFileStatus] = ()
    remaining_total_request_time: int | None = None


@record
class StatusOfGetRequestRequest(Request):
    request_token: str
    authorization_id: str | None = None
    source_surls: Sequence[Uri] = ()


@record
class StatusOfGetRequestResponse(Response):
    return_status: ReturnStatus
    file_statuses: Sequence[GetRequestFileStatus] = ()
    remaining_total_request_time: int | None = None


@record
class BringOnlineRequest(Request):
    authorization_id: str | None = None
    file_requests: Sequence[GetFileRequest]
    user_request_description: str | None = None
    storage_system_info: Sequence[ExtraInfo] = ()
    desired_file_storage_type: FileStorageType | None = None
    desired_total_request_time: int | None = None
    desired_lifetime: int | None = None
    target_space_token: str | None = None
    target_file_retention_policy_info: RetentionPolicyInfo | None = None
    transfer_parameters: TransferParameters | None = None
    deferred_start_time: int | None = None


@record
class BringOnlineResponse(Response):
    return_status: ReturnStatus
    request_token: str | None = None
    file_statuses: Sequence[BringOnlineRequestFileStatus] = ()
    remaining_total_request_time: int | None = None
    remaining_deferred_start_time: int | None = None


@record
class StatusOfBringOnlineRequestRequest(Request):
    request_token: str
    authorization_id: str | None = None
    source_surls: Sequence[Uri] = ()


@record
class StatusOfBringOnlineRequestResponse(Response):
    return_status: ReturnStatus
    file_statuses: Sequence[BringOnlineRequestFileStatus] = ()
    remaining_total_request_time: int | None = None
    remaining_deferred_start_time: int | None = None


@record
class PrepareToPutRequest(Request):
    authorization_id: str | None = None
    file_requests: Sequence[PutFileRequest] = ()
    user_request_description: str | None = None
    overwrite_option: OverwriteMode | None = None
    storage_system_info: Sequence[ExtraInfo] = ()
    desired_total_request_time: int | None = None
    desired_pin_lifetime: int | None = None
    desired_file_lifetime: int | None = None
    desired_file_storage_type: FileStorageType | None = None
    target_space_token: str | None = None
    target_file_retention_policy_info: RetentionPolicyInfo | None = None
    transfer_parameters: TransferParameters | None = None


@record
class PrepareToPutResponse(Response):
    return_status: ReturnStatus
    request_token: str | None = None
    file_statuses: Sequence[PutRequestFileStatus] = ()
    remaining_total_request_time: int | None = None


@record
class StatusOfPutRequestRequest(Request):
    request_token: str
    authorization_id: str | None = None
    target_surls: Sequence[Uri] = ()


@record
class StatusOfPutRequestResponse(Response):
    return_status: ReturnStatus
    file_statuses: Sequence[PutRequestFileStatus] = ()
    remaining_total_request_time: int | None = None


@record
class CopyRequest(Request):
    authorization_id: str | None = None
    file_requests: Sequence[CopyFileRequest]
    user_request_description: str | None = None
    overwrite_option: OverwriteMode | None = None
    desired_total_request_time: int | None = None
    desired_target_surl_lifetime: int | None = None
    target_file_storage_type: FileStorageType | None = None
    target_space_token: str | None = None
    target_file_retention_policy_info: RetentionPolicyInfo | None = None
    source_storage_system_info: Sequence[ExtraInfo] = ()
    target_storage_system_info: Sequence[ExtraInfo] = ()


@record
class CopyResponse(Response):
    return_status: ReturnStatus
    request_token: str | None = None
    file_statuses: Sequence[CopyRequestFileStatus] = ()
    remaining_total_request_time: int | None = None


@record
class StatusOfCopyRequestRequest(Request):
    request_token: str
    authorization_id: str | None = None
    source_surls: Sequence[Uri] = ()
    target_surls: Sequence[Uri] = ()


@record
class StatusOfCopyRequestResponse(Response):
    return_status: ReturnStatus
    file_statuses: Sequence[CopyRequestFileStatus] = ()
    remaining_total_request_time: int | None = None


@record
class ReleaseFilesRequest(Request):
    request_token: str | None = None
    authorization_id: str | None = None
    surls: Sequence[Uri] = ()
    do_remove: bool | None = None


@record
class ReleaseFilesResponse(Response):
    return_status: ReturnStatus
    file_statuses: Sequence[SurlReturnStatus] = ()


@record
class PutDoneRequest(Request):
    request_token: str
    authorization_id: str | None = None
    surls: Sequence[Uri]


@record
class PutDoneResponse(Response):
    return_status: ReturnStatus
    file_statuses: Sequence[SurlReturnStatus] = ()


@record
class AbortRequestRequest(Request):
    request_token: str
    authorization_id: str | None = None


@record
class AbortRequestResponse(Response):
    return_status: ReturnStatus


@record
class AbortFilesRequest(Request):
    request_token: str
    surls: Sequence[Uri]
    authorization_id: str | None = None


@record
class AbortFilesResponse(Response):
    return_status: ReturnStatus
    file_statuses: Sequence[SurlReturnStatus] = ()


@record
class SuspendRequestRequest(Request):
    request_token: str
    authorization_id: str | None = None


@record
class SuspendRequestResponse(Response):
    return_status: ReturnStatus


@record
class ResumeRequestRequest(Request):
    request_token: str
    authorization_id: str | None = None


@record
class ResumeRequestResponse(Response):
    return_status: ReturnStatus


@record
class GetRequestSummaryRequest(Request):
    request_tokens: Sequence[str]
    authorization_id: str | None = None


@record
class GetRequestSummaryResponse(Response):
    return_status: ReturnStatus
    request_summaries: Sequence[RequestSummary] = ()


@record
class ExtendFileLifeTimeRequest(Request):
    authorization_id: str | None = None
    request_token: str | None = None
    surls: Sequence[Uri]
    new_file_lifetime: int | None = None
    new_pin_lifetime: int | None = None


@record
class ExtendFileLifeTimeResponse(Response):
    return_status: ReturnStatus
    file_statuses: Sequence[SurlLifetimeReturnStatus] = ()


@record
class GetRequestTokensRequest(Request):
    user_request_description: str | None = None
    authorization_id: str | None = None


@record
class GetRequestTokensResponse(Response):
    return_status: ReturnStatus
    request_tokens: Sequence[RequestTokenReturn] = ()


# Discovery


@record
class GetTransferProtocolsRequest(Request):
    authorization_id: str | None = None


@record
class GetTransferProtocolsResponse(Response):
    return_status: ReturnStatus
    protocol_info: Sequence[SupportedTransferProtocol] = ()


@record
class PingRequest(Request):
    authorization_id: str | None = None


@record
class PingResponse(Response):
    version_info: str
    other_info: Sequence[ExtraInfo] = ()
