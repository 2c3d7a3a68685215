"""An SRM server as a far end: its namespace, and the TURLs through which its bytes move."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from srmgw.client import urls
from srmgw.client.errors import GOOD, PENDING, SrmError, check, error_for
from srmgw.client.network import Network
from srmgw.client.operations import OnStatus, SrmOperations
from srmgw.contract import ALGORITHMS, Entry, InProgress, IsADirectory, Locality, NotADirectory, StorageError
from srmgw.contract.checksums import normalise_checksum
from srmgw.protocol.srm import messages as m
from srmgw.protocol.srm import types as t
from srmgw.protocol.srm.types import StatusCode as Code
from srmgw.remote import FarAccess, Incoming, Remote

PROTOCOLS = ("https", "gsiftp", "http")

_PAGE = 1000
# A file that is being written, or cannot be read now, can still be described.
_DESCRIBED = GOOD | {Code.FILE_BUSY, Code.FILE_LIFETIME_EXPIRED, Code.FILE_LOST, Code.FILE_UNAVAILABLE}


class SrmRemote(Remote):
    def __init__(
        self,
        network: Network,
        access: FarAccess,
        open_door: Callable[[FarAccess], Remote],
        protocols: Sequence[str] = PROTOCOLS,
        lent: SrmOperations | None = None,
    ) -> None:
        """`open_door` gives the far end for TURLs. `lent` is used for its own server, and is left open."""
        self.on_status: OnStatus | None = None
        self._network = network
        self._access = access
        # A TURL may be on any host, so it gets no header that was meant for the SRM server.
        self._doors = open_door(replace(access, headers={}, token=None))
        self._protocols = tuple(protocols)
        self._lent = lent
        self._servers: dict[urls.Url, SrmOperations] = {}

    def describe(self, url: str) -> t.MetaDataPathDetail:
        server, surl = self._at(url)
        return _only(server.wait(server.srm_ls(surls=[surl], num_of_levels=0, full_detailed_list=True)))

    def children(self, url: str, *, detailed: bool = False) -> Iterator[t.MetaDataPathDetail]:
        """In pages, for as long as the server has more."""
        server, surl = self._at(url)
        offset, count, previous = 0, _PAGE, None
        while True:
            first = server.srm_ls(
                surls=[surl], num_of_levels=1, full_detailed_list=detailed, offset=offset, count=count
            )
            answer = server.wait(first)
            code = answer.return_status.status_code
            if code is Code.TOO_MANY_RESULTS and count > 1:
                count //= 2
                continue
            if code is Code.NOT_SUPPORTED and not offset:
                answer, count = server.wait(server.srm_ls(surls=[surl], full_detailed_list=detailed)), -1
            directory = _only(answer)
            if directory.type is t.FileType.FILE:
                raise NotADirectory("it is not a directory")
            page = directory.sub_paths
            # A server that ignores the offset gives the same page again.
            if not page or page[0].path == previous:
                return
            yield from page
            if len(page) != count:
                return
            offset, previous = offset + count, page[0].path

    def stat(self, url: str) -> Entry:
        return replace(entry_of(self.describe(url)), name=urls.parse(url).name)

    def list(self, url: str) -> Iterator[Entry]:
        return map(entry_of, self.children(url, detailed=True))

    def mkdir(self, url: str) -> None:
        server, surl = self._at(url)
        check(server.srm_mkdir(surl=surl))

    def rmdir(self, url: str) -> None:
        server, surl = self._at(url)
        check(server.srm_rmdir(surl=surl))

    def delete(self, url: str) -> None:
        server, surl = self._at(url)
        check(server.srm_rm(surls=[surl]))

    def move(self, url: str, target: str) -> None:
        server, surl = self._at(url)
        check(server.srm_mv(from_surl=surl, to_surl=urls.parse(target).text))

    @contextmanager
    def read(self, url: str) -> Iterator[Incoming]:
        server, surl = self._at(url)
        entry = self.stat(url)
        if entry.is_dir:
            raise IsADirectory("it is a directory")
        if entry.locality is Locality.NEARLINE and self._access.label:
            self._recall(server, surl)
        first = server.srm_prepare_to_get(
            file_requests=[t.GetFileRequest(source_surl=surl)],
            user_request_description=self._access.label,
            transfer_parameters=t.TransferParameters(transfer_protocols=self._protocols),
        )
        with self._turl(server, first) as (turl, token), self._doors.read(turl) as incoming:
            # The catalogue's word counts for more than that of the door, which may sum a damaged copy.
            yield Incoming(incoming.chunks, entry.size or incoming.size, {**incoming.checksums, **entry.checksums})
        with suppress(StorageError):
            server.srm_release_files(request_token=token, surls=[surl])
            if self._access.label:
                self._abort_all(server, self._recall_label)

    def write(
        self, url: str, chunks: Iterable[bytes], size: int | None, checksums: Mapping[str, str], *, overwrite: bool
    ) -> None:
        server, surl = self._at(url)
        access = self._access
        first = server.srm_prepare_to_put(
            file_requests=[t.PutFileRequest(target_surl=surl, expected_file_size=size)],
            user_request_description=access.label,
            overwrite_option=t.OverwriteMode.ALWAYS if overwrite else t.OverwriteMode.NEVER,
            desired_file_lifetime=access.file_lifetime,
            desired_file_storage_type=t.FileStorageType(access.storage_type) if access.storage_type else None,
            target_space_token=access.space_token,
            target_file_retention_policy_info=policy_of(access.retention, access.latency) if access.retention else None,
            transfer_parameters=t.TransferParameters(transfer_protocols=self._protocols),
        )
        with self._turl(server, first) as (turl, token):
            self._doors.write(turl, chunks, size, checksums, overwrite=True)
            check(server.srm_put_done(request_token=token, surls=[surl]))

    def abandon(self, url: str) -> None:
        if label := self._access.label:
            self._abort_all(self._at(url)[0], label)

    def close(self) -> None:
        self._doors.close()
        for server in self._servers.values():
            server.close()

    @property
    def _recall_label(self) -> str:
        return f"{self._access.label}-recall"

    def _at(self, url: str) -> tuple[SrmOperations, str]:
        surl = urls.parse(url)
        root = surl.root
        server = self._lent if self._lent and self._lent.root == root else self._servers.get(root)
        if server is None:
            server = self._servers[root] = SrmOperations(root.text, self._network, self._access)
        return server, replace(surl, login="").text

    @contextmanager
    def _turl(
        self, server: SrmOperations, first: m.PrepareToGetResponse | m.PrepareToPutResponse
    ) -> Iterator[tuple[str, str]]:
        """Aborts the request if anything goes wrong."""
        answer = server.wait(first, self.on_status)
        check(answer)
        try:
            turl = answer.file_statuses[0].transfer_url if answer.file_statuses else None
            if not turl or not answer.request_token:
                raise StorageError(f"{server.root.authority} reported success, and gave no TURL or no token")
            if urls.scheme_of(turl) not in set(map(urls.scheme_of, (f"{name}://" for name in self._protocols))):
                raise StorageError(f"{server.root.authority} gave a TURL of a protocol that was not asked for")
            yield turl, answer.request_token
        except BaseException:
            server.abort_quietly(answer.request_token)
            raise

    def _recall(self, server: SrmOperations, surl: str) -> None:
        """Raises InProgress while the file is on its way, unless the server could not find the request again."""
        answer: Any
        if tokens := _tokens(server, self._recall_label):
            answer = server.srm_status_of_bring_online_request(request_token=tokens[-1])
        else:
            files = [t.GetFileRequest(source_surl=surl)]
            answer = server.srm_bring_online(file_requests=files, user_request_description=self._recall_label)
            if not _tokens(server, self._recall_label):
                server.abort_quietly(answer.request_token)
                return
        if answer.return_status.status_code in PENDING:
            raise InProgress("it is being brought from tape")
        check(answer)

    def _abort_all(self, server: SrmOperations, label: str) -> None:
        for token in _tokens(server, label):
            server.abort_quietly(token)


def entry_of(detail: t.MetaDataPathDetail) -> Entry:
    algorithm, checksums = (detail.checksum_type or "").lower(), {}
    if algorithm in ALGORITHMS:
        with suppress(ValueError):
            checksums[algorithm] = normalise_checksum(algorithm, (detail.checksum_value or "").strip())
    modified = detail.last_modification_time
    return Entry(
        name=detail.path.rstrip("/").rpartition("/")[2],
        is_dir=detail.type is t.FileType.DIRECTORY,
        size=detail.size or 0,
        mtime_ns=int(modified.timestamp() * 1000) * 10**6 if modified else 0,
        tag=checksums.get(algorithm, ""),
        locality=Locality(detail.file_locality or "ONLINE"),
        checksums=checksums,
    )


def policy_of(retention: str, latency: str | None) -> t.RetentionPolicyInfo:
    return t.RetentionPolicyInfo(
        retention_policy=t.RetentionPolicy(retention), access_latency=t.AccessLatency(latency) if latency else None
    )


def _only(answer: m.LsResponse) -> t.MetaDataPathDetail:
    detail = answer.details[0] if answer.details else None
    if detail and detail.status and detail.status.status_code in _DESCRIBED - GOOD:
        return detail
    check(answer)
    if detail is None:
        raise error_for(t.ReturnStatus(status_code=Code.FAILURE, explanation="the listing is empty"))
    return detail


def _tokens(server: SrmOperations, label: str) -> Sequence[str]:
    answer = server.srm_get_request_tokens(user_request_description=label)
    try:
        check(answer)
    except SrmError as error:
        if error.retryable:
            raise
    return [one.request_token for one in answer.request_tokens]
