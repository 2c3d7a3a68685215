"""The 39 operations of SRM v2.2."""

from dataclasses import dataclass

from srmgw.protocol.srm import messages as m


@dataclass(frozen=True, slots=True)
class Operation:
    name: str
    request: type[m.Request]
    response: type[m.Response]


OPERATIONS = {
    operation.name: operation
    for operation in (
        Operation("srmReserveSpace", m.ReserveSpaceRequest, m.ReserveSpaceResponse),
        Operation(
            "srmStatusOfReserveSpaceRequest",
            m.StatusOfReserveSpaceRequestRequest,
            m.StatusOfReserveSpaceRequestResponse,
        ),
        Operation("srmReleaseSpace", m.ReleaseSpaceRequest, m.ReleaseSpaceResponse),
        Operation("srmUpdateSpace", m.UpdateSpaceRequest, m.UpdateSpaceResponse),
        Operation(
            "srmStatusOfUpdateSpaceRequest", m.StatusOfUpdateSpaceRequestRequest, m.StatusOfUpdateSpaceRequestResponse
        ),
        Operation("srmGetSpaceMetaData", m.GetSpaceMetaDataRequest, m.GetSpaceMetaDataResponse),
        Operation("srmChangeSpaceForFiles", m.ChangeSpaceForFilesRequest, m.ChangeSpaceForFilesResponse),
        Operation(
            "srmStatusOfChangeSpaceForFilesRequest",
            m.StatusOfChangeSpaceForFilesRequestRequest,
            m.StatusOfChangeSpaceForFilesRequestResponse,
        ),
        Operation(
            "srmExtendFileLifeTimeInSpace", m.ExtendFileLifeTimeInSpaceRequest, m.ExtendFileLifeTimeInSpaceResponse
        ),
        Operation("srmPurgeFromSpace", m.PurgeFromSpaceRequest, m.PurgeFromSpaceResponse),
        Operation("srmGetSpaceTokens", m.GetSpaceTokensRequest, m.GetSpaceTokensResponse),
        Operation("srmSetPermission", m.SetPermissionRequest, m.SetPermissionResponse),
        Operation("srmCheckPermission", m.CheckPermissionRequest, m.CheckPermissionResponse),
        Operation("srmGetPermission", m.GetPermissionRequest, m.GetPermissionResponse),
        Operation("srmMkdir", m.MkdirRequest, m.MkdirResponse),
        Operation("srmRmdir", m.RmdirRequest, m.RmdirResponse),
        Operation("srmRm", m.RmRequest, m.RmResponse),
        Operation("srmLs", m.LsRequest, m.LsResponse),
        Operation("srmStatusOfLsRequest", m.StatusOfLsRequestRequest, m.StatusOfLsRequestResponse),
        Operation("srmMv", m.MvRequest, m.MvResponse),
        Operation("srmPrepareToGet", m.PrepareToGetRequest, m.PrepareToGetResponse),
        Operation("srmStatusOfGetRequest", m.StatusOfGetRequestRequest, m.StatusOfGetRequestResponse),
        Operation("srmBringOnline", m.BringOnlineRequest, m.BringOnlineResponse),
        Operation(
            "srmStatusOfBringOnlineRequest", m.StatusOfBringOnlineRequestRequest, m.StatusOfBringOnlineRequestResponse
        ),
        Operation("srmPrepareToPut", m.PrepareToPutRequest, m.PrepareToPutResponse),
        Operation("srmStatusOfPutRequest", m.StatusOfPutRequestRequest, m.StatusOfPutRequestResponse),
        Operation("srmCopy", m.CopyRequest, m.CopyResponse),
        Operation("srmStatusOfCopyRequest", m.StatusOfCopyRequestRequest, m.StatusOfCopyRequestResponse),
        Operation("srmReleaseFiles", m.ReleaseFilesRequest, m.ReleaseFilesResponse),
        Operation("srmPutDone", m.PutDoneRequest, m.PutDoneResponse),
        Operation("srmAbortRequest", m.AbortRequestRequest, m.AbortRequestResponse),
        Operation("srmAbortFiles", m.AbortFilesRequest, m.AbortFilesResponse),
        Operation("srmSuspendRequest", m.SuspendRequestRequest, m.SuspendRequestResponse),
        Operation("srmResumeRequest", m.ResumeRequestRequest, m.ResumeRequestResponse),
        Operation("srmGetRequestSummary", m.GetRequestSummaryRequest, m.GetRequestSummaryResponse),
        Operation("srmExtendFileLifeTime", m.ExtendFileLifeTimeRequest, m.ExtendFileLifeTimeResponse),
        Operation("srmGetRequestTokens", m.GetRequestTokensRequest, m.GetRequestTokensResponse),
        Operation("srmGetTransferProtocols", m.GetTransferProtocolsRequest, m.GetTransferProtocolsResponse),
        Operation("srmPing", m.PingRequest, m.PingResponse),
    )
}

_BY_MESSAGE = {cls: operation for operation in OPERATIONS.values() for cls in (operation.request, operation.response)}


def operation_of(message: m.Request | m.Response) -> Operation:
    return _BY_MESSAGE[type(message)]
