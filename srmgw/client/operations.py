"""The 39 operations of SRM v2.2 over one kept-alive GSI connection, and the polling that some of them need."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any, Generic, ParamSpec, Self, TypeVar, cast

from srmgw.client import urls
from srmgw.client.errors import PENDING, error_for
from srmgw.client.http import Connections, printable
from srmgw.client.network import Link, Network
from srmgw.client.urls import Url
from srmgw.contract import NotSupported, PermissionDenied, StorageError, Unavailable
from srmgw.protocol.security.gsi import GsiError, Initiator
from srmgw.protocol.srm import codec
from srmgw.protocol.srm import messages as m
from srmgw.protocol.srm.operations import operation_of
from srmgw.protocol.srm.types import StatusCode
from srmgw.remote import FarAccess

P = ParamSpec("P")
R = TypeVar("R", bound=m.Response)

OnStatus = Callable[[Any], None]
"""Is given each answer about a request, the first included."""

NO_PROXY = "needs an X.509 proxy; make one with voms-proxy-init, or set X509_USER_PROXY"

_FIRST_PAUSE = 0.05
_LONGEST_PAUSE = 30
_HARMLESS = ("srmStatusOf", "srmGet", "srmLs", "srmPing", "srmCheckPermission")
_STATUS_CALLS: dict[type[m.Response], Callable[..., m.Request]] = {
    m.ReserveSpaceResponse: m.StatusOfReserveSpaceRequestRequest,
    m.UpdateSpaceResponse: m.StatusOfUpdateSpaceRequestRequest,
    m.ChangeSpaceForFilesResponse: m.StatusOfChangeSpaceForFilesRequestRequest,
    m.LsResponse: m.StatusOfLsRequestRequest,
    m.PrepareToGetResponse: m.StatusOfGetRequestRequest,
    m.BringOnlineResponse: m.StatusOfBringOnlineRequestRequest,
    m.PrepareToPutResponse: m.StatusOfPutRequestRequest,
    m.CopyResponse: m.StatusOfCopyRequestRequest,
}


class _Operation(Generic[P, R]):
    """A method that takes the fields of its request by keyword, and returns the response whatever its status."""

    def __init__(self, request: Callable[P, m.Request], response: type[R]) -> None:
        self.request = request
        self.response = response

    def __get__(self, client: "SrmOperations", owner: type | None = None) -> Callable[P, R]:
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            return cast(R, client.call(self.request(*args, **kwargs)))

        return call


class SrmOperations:
    """For one thread at a time."""

    srm_reserve_space = _Operation(m.ReserveSpaceRequest, m.ReserveSpaceResponse)
    srm_status_of_reserve_space_request = _Operation(
        m.StatusOfReserveSpaceRequestRequest, m.StatusOfReserveSpaceRequestResponse
    )
    srm_release_space = _Operation(m.ReleaseSpaceRequest, m.ReleaseSpaceResponse)
    srm_update_space = _Operation(m.UpdateSpaceRequest, m.UpdateSpaceResponse)
    srm_status_of_update_space_request = _Operation(
        m.StatusOfUpdateSpaceRequestRequest, m.StatusOfUpdateSpaceRequestResponse
    )
    srm_get_space_meta_data = _Operation(m.GetSpaceMetaDataRequest, m.GetSpaceMetaDataResponse)
    srm_change_space_for_files = _Operation(m.ChangeSpaceForFilesRequest, m.ChangeSpaceForFilesResponse)
    srm_status_of_change_space_for_files_request = _Operation(
        m.StatusOfChangeSpaceForFilesRequestRequest, m.StatusOfChangeSpaceForFilesRequestResponse
    )
    srm_extend_file_life_time_in_space = _Operation(
        m.ExtendFileLifeTimeInSpaceRequest, m.ExtendFileLifeTimeInSpaceResponse
    )
    srm_purge_from_space = _Operation(m.PurgeFromSpaceRequest, m.PurgeFromSpaceResponse)
    srm_get_space_tokens = _Operation(m.GetSpaceTokensRequest, m.GetSpaceTokensResponse)
    srm_set_permission = _Operation(m.SetPermissionRequest, m.SetPermissionResponse)
    srm_check_permission = _Operation(m.CheckPermissionRequest, m.CheckPermissionResponse)
    srm_get_permission = _Operation(m.GetPermissionRequest, m.GetPermissionResponse)
    srm_mkdir = _Operation(m.MkdirRequest, m.MkdirResponse)
    srm_rmdir = _Operation(m.RmdirRequest, m.RmdirResponse)
    srm_rm = _Operation(m.RmRequest, m.RmResponse)
    srm_ls = _Operation(m.LsRequest, m.LsResponse)
    srm_status_of_ls_request = _Operation(m.StatusOfLsRequestRequest, m.StatusOfLsRequestResponse)
    srm_mv = _Operation(m.MvRequest, m.MvResponse)
    srm_prepare_to_get = _Operation(m.PrepareToGetRequest, m.PrepareToGetResponse)
    srm_status_of_get_request = _Operation(m.StatusOfGetRequestRequest, m.StatusOfGetRequestResponse)
    srm_bring_online = _Operation(m.BringOnlineRequest, m.BringOnlineResponse)
    srm_status_of_bring_online_request = _Operation(
        m.StatusOfBringOnlineRequestRequest, m.StatusOfBringOnlineRequestResponse
    )
    srm_prepare_to_put = _Operation(m.PrepareToPutRequest, m.PrepareToPutResponse)
    srm_status_of_put_request = _Operation(m.StatusOfPutRequestRequest, m.StatusOfPutRequestResponse)
    srm_copy = _Operation(m.CopyRequest, m.CopyResponse)
    srm_status_of_copy_request = _Operation(m.StatusOfCopyRequestRequest, m.StatusOfCopyRequestResponse)
    srm_release_files = _Operation(m.ReleaseFilesRequest, m.ReleaseFilesResponse)
    srm_put_done = _Operation(m.PutDoneRequest, m.PutDoneResponse)
    srm_abort_request = _Operation(m.AbortRequestRequest, m.AbortRequestResponse)
    srm_abort_files = _Operation(m.AbortFilesRequest, m.AbortFilesResponse)
    srm_suspend_request = _Operation(m.SuspendRequestRequest, m.SuspendRequestResponse)
    srm_resume_request = _Operation(m.ResumeRequestRequest, m.ResumeRequestResponse)
    srm_get_request_summary = _Operation(m.GetRequestSummaryRequest, m.GetRequestSummaryResponse)
    srm_extend_file_life_time = _Operation(m.ExtendFileLifeTimeRequest, m.ExtendFileLifeTimeResponse)
    srm_get_request_tokens = _Operation(m.GetRequestTokensRequest, m.GetRequestTokensResponse)
    srm_get_transfer_protocols = _Operation(m.GetTransferProtocolsRequest, m.GetTransferProtocolsResponse)
    srm_ping = _Operation(m.PingRequest, m.PingResponse)

    def __init__(self, endpoint: str, network: Network, access: FarAccess, *, delegate: bool | None = None) -> None:
        """`endpoint` is any SURL of the server, or its httpg:// or https:// address.

        By default the proxy is delegated for srmCopy alone.
        """
        url = urls.parse(endpoint)
        if url.scheme not in ("srm", "httpg", "https"):
            raise NotSupported(f"{urls.public(endpoint)} is no SRM endpoint; give one such as srm://host:8443")
        service = url.service or (url.path if url.path != "/" else urls.SRM_SERVICE)
        self.root = Url("srm", url.host, url.port, "/", service=service)
        self._endpoint = Url("https", url.host, url.port, service)
        self._speaks_gsi = url.scheme != "https"
        self._network = network
        self._access = access
        self._delegate = delegate
        self._connections = Connections(self._dial)

    def call(self, request: m.Request) -> m.Response:
        operation = operation_of(request)
        headers = {"Content-Type": "text/xml; charset=utf-8", "SOAPAction": '""'}
        delegate = isinstance(request, m.CopyRequest) if self._delegate is None else self._delegate
        with self._connections.exchange(
            "POST",
            self._endpoint,
            headers,
            codec.encode_request(request),
            vouched=delegate,
            repeatable=operation.name.startswith(_HARMLESS),
        ) as (_, reply):
            reply.check(200, 500, meaning={404: StorageError, 410: StorageError})
            body = reply.read(codec.MAX_RESPONSE_BYTES)
        try:
            return codec.decode_response(operation, body)
        except (codec.SoapFault, codec.InvalidField) as fault:
            raise StorageError(printable(f"{self.root.authority} failed {operation.name}: {fault}")) from None

    def wait(self, first: R, on_status: OnStatus | None = None, timeout: float | None = None) -> R:
        """Poll until the request has ended, and give `first` brought up to date.

        A server that is away is waited for. On a timeout, or on any other exception, the request is aborted.
        """
        answer: Any = first
        started = heard = time.monotonic()
        pause = _FIRST_PAUSE
        try:
            while True:
                if on_status:
                    on_status(answer)
                if answer.return_status.status_code not in PENDING:
                    return cast(R, answer)
                left = float("inf") if timeout is None else started + timeout - time.monotonic()
                if left <= 0:
                    raise Unavailable(f"the request had not finished after {timeout:g} seconds, and was aborted")
                self._sleep(min(pause, left))
                pause = min(pause * 1.4, _LONGEST_PAUSE, max(1, _soonest(answer)))
                try:
                    answer, heard = self.poll(answer), time.monotonic()
                except Unavailable:
                    if time.monotonic() - heard > self._network.timeout:
                        raise
        except BaseException:
            self.abort_quietly(answer.request_token)
            raise

    def poll(self, first: R) -> R:
        """One status call, for the answer of any operation that has one."""
        token = getattr(first, "request_token", None)
        if not token or type(first) not in _STATUS_CALLS:
            raise StorageError(f"{self.root.authority} gave no request token to poll with")
        latest: Any = self.call(_STATUS_CALLS[type(first)](request_token=token))
        if latest.return_status.status_code is StatusCode.INTERNAL_ERROR:
            raise error_for(latest.return_status)
        return replace(first, **{one.name: getattr(latest, one.name) for one in fields(latest)})

    def abort_quietly(self, token: str | None) -> None:
        if token:
            with suppress(Exception):
                self.srm_abort_request(request_token=token)

    def close(self) -> None:
        self._connections.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()

    def _sleep(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._access.checkpoint()
            time.sleep(min(left, 0.25))

    def _dial(self, url: Url, delegate: bool) -> Link:
        proxy = self._access.proxy
        if proxy is None:
            raise PermissionDenied(f"SRM {NO_PROXY}")
        link = self._network.connect(url.host, url.port, self._access.checkpoint)
        self._network.secure(link, url.host, proxy, gsi=True)
        try:
            if self._speaks_gsi:
                _introduce(link, Initiator(proxy, delegate))
        except BaseException:
            link.close()
            raise
        return link


def _introduce(link: Link, initiator: Initiator) -> None:
    link.send(initiator.start())
    while not initiator.done:
        if not (data := link.receive()):
            raise Unavailable(f"{link.name} closed the connection during the delegation")
        try:
            link.send(initiator.receive(data))
        except GsiError as error:
            raise StorageError(f"the delegation to {link.name} failed: {error}") from None


def _soonest(answer: Any) -> float:
    """The server's estimate for its next file, which caps the pause."""
    waits = (getattr(one, "estimated_wait_time", None) for one in getattr(answer, "file_statuses", ()))
    return min((wait for wait in waits if wait and wait > 0), default=_LONGEST_PAUSE)
