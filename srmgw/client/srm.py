"""The SRM client that programs use: everyday tasks in one call, above the 39 operations."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from srmgw.client import urls
from srmgw.client.credentials import Credentials, PathLike
from srmgw.client.errors import check
from srmgw.client.local import LocalRemote
from srmgw.client.operations import OnStatus, SrmOperations
from srmgw.client.remotes import FarEnds
from srmgw.client.srm_remote import PROTOCOLS, SrmRemote, policy_of
from srmgw.client.transfers import OnProgress, transfer
from srmgw.contract import InvalidName, NotFound
from srmgw.protocol.srm import messages as m
from srmgw.protocol.srm import types as t
from srmgw.remote.verified import Delivered, make_directories


class SrmClient(SrmOperations):
    """A file is named by its path on this server, or by a SURL. Failures are raised. For one thread at a time."""

    def __init__(
        self,
        endpoint: str,
        credentials: Credentials | None = None,
        *,
        protocols: Sequence[str] = PROTOCOLS,
        delegate: bool | None = None,
    ) -> None:
        credentials = credentials or Credentials.find()
        super().__init__(endpoint, credentials.network, credentials.access, delegate=delegate)
        self._ends = FarEnds(credentials.network)
        self._protocols = protocols
        self._remote = self._open_remote()

    def surl(self, name: str) -> str:
        """A path is taken literally; a URL is percent-encoded already."""
        return name if urls.scheme_of(name) else self.root.child(name.lstrip("/")).text

    def ping(self) -> m.PingResponse:
        return self.srm_ping()

    def stat(self, name: str) -> t.MetaDataPathDetail:
        return self._remote.describe(self.surl(name))

    def exists(self, name: str) -> bool:
        try:
            self.stat(name)
        except NotFound:
            return False
        return True

    def listdir(self, name: str, *, detailed: bool = False) -> Iterator[t.MetaDataPathDetail]:
        return self._remote.children(self.surl(name), detailed=detailed)

    def mkdir(self, name: str, *, parents: bool = False) -> None:
        if parents:
            make_directories(self._ends, self._remote, self.surl(name))
        else:
            self._remote.mkdir(self.surl(name))

    def rmdir(self, name: str, *, recursive: bool = False) -> None:
        check(self.srm_rmdir(surl=self.surl(name), recursive=recursive))

    def remove(self, *names: str) -> None:
        check(self.srm_rm(surls=list(map(self.surl, names))))

    def move(self, name: str, target: str) -> None:
        self._remote.move(self.surl(name), self.surl(target))

    def get(
        self,
        name: str,
        local: PathLike,
        *,
        overwrite: bool = False,
        on_status: OnStatus | None = None,
        on_progress: OnProgress | None = None,
    ) -> Delivered:
        """Download a file, waiting for tape if need be. `local` appears only once its checksum is right."""
        self._remote.on_status = on_status
        path = os.path.abspath(local)
        return transfer(
            self._remote, self.surl(name), LocalRemote(), path, overwrite=overwrite, on_progress=on_progress
        )

    def put(
        self,
        local: PathLike,
        name: str,
        *,
        overwrite: bool = False,
        space_token: str | None = None,
        on_status: OnStatus | None = None,
        on_progress: OnProgress | None = None,
    ) -> Delivered:
        """Upload a file, and compare the server's checksum with the one that was sent."""
        path = os.path.abspath(local)
        remote = self._remote if space_token is None else self._open_remote(space_token)
        remote.on_status = on_status
        try:
            return transfer(LocalRemote(), path, remote, self.surl(name), overwrite=overwrite, on_progress=on_progress)
        finally:
            if remote is not self._remote:
                remote.close()

    def stage(
        self,
        *names: str,
        lifetime: int | None = None,
        wait: bool = True,
        on_status: OnStatus | None = None,
        timeout: float | None = None,
    ) -> m.BringOnlineResponse:
        """Bring files online and pin them. Each file's fate is in the answer: `check` raises for the first failure."""
        files = [t.GetFileRequest(source_surl=self.surl(name)) for name in names]
        first = self.srm_bring_online(file_requests=files, desired_lifetime=lifetime)
        return self.wait(first, on_status, timeout) if wait else first

    def release(self, token: str, *names: str) -> None:
        check(self.srm_release_files(request_token=token, surls=list(map(self.surl, names))))

    def copy(
        self,
        source: str,
        target: str,
        *,
        recursive: bool = False,
        overwrite: bool = False,
        space_token: str | None = None,
        on_status: OnStatus | None = None,
        timeout: float | None = None,
    ) -> m.CopyResponse:
        """Have this server copy, with a delegated proxy. One end may be a URL elsewhere."""
        option = t.DirOption(is_source_a_directory=True, all_level_recursive=True) if recursive else None
        first = self.srm_copy(
            file_requests=[
                t.CopyFileRequest(source_surl=self.surl(source), target_surl=self.surl(target), dir_option=option)
            ],
            overwrite_option=t.OverwriteMode.ALWAYS if overwrite else t.OverwriteMode.NEVER,
            target_space_token=space_token,
        )
        answer = self.wait(first, on_status, timeout)
        check(answer)
        return answer

    def reserve(
        self,
        size: int,
        *,
        description: str | None = None,
        lifetime: int | None = None,
        retention: str = "REPLICA",
        latency: str | None = None,
    ) -> m.ReserveSpaceResponse:
        first = self.srm_reserve_space(
            user_space_token_description=description,
            retention_policy_info=policy_of(retention, latency),
            desired_size_of_total_space=size,
            desired_size_of_guaranteed_space=size,
            desired_lifetime_of_reserved_space=lifetime,
        )
        answer = self.wait(first)
        check(answer)
        return answer

    def space_tokens(self, description: str | None = None) -> Sequence[str]:
        answer = self.srm_get_space_tokens(user_space_token_description=description)
        if answer.return_status.status_code is not t.StatusCode.INVALID_REQUEST:
            check(answer)
        return answer.space_tokens

    def space_token(self, name: str) -> str:
        """The token of the space with this description, or else `name` itself."""
        tokens = self.space_tokens(name)
        if len(tokens) > 1:
            raise InvalidName(f"{len(tokens)} spaces are called {name}; give one of their tokens: {' '.join(tokens)}")
        return tokens[0] if tokens else name

    def spaces(self, *tokens: str) -> Sequence[t.MetaDataSpace]:
        """Each has its own status."""
        answer = self.srm_get_space_meta_data(space_tokens=tokens)
        if not answer.space_details:
            check(answer)
        return answer.space_details

    def close(self) -> None:
        self._remote.close()
        super().close()

    def _open_remote(self, space_token: str | None = None) -> SrmRemote:
        access = replace(self._access, space_token=space_token)
        return SrmRemote(self._network, access, self._ends.open, self._protocols, lent=self)


def get(surl: str, local: PathLike, *, overwrite: bool = False, credentials: Credentials | None = None) -> Delivered:
    with closing(SrmClient(surl, credentials)) as client:
        return client.get(surl, local, overwrite=overwrite)


def put(local: PathLike, surl: str, *, overwrite: bool = False, credentials: Credentials | None = None) -> Delivered:
    with closing(SrmClient(surl, credentials)) as client:
        return client.put(local, surl, overwrite=overwrite)
