"""FTP servers as far ends. Data travels in stream mode, on connections that we make."""

import socket
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from srmgw.client import urls
from srmgw.client.ftp_control import FtpControl
from srmgw.client.ftp_listings import parse_facts, parse_size, parse_time
from srmgw.client.network import Link, Network
from srmgw.contract import (
    ALGORITHMS,
    AlreadyExists,
    Entry,
    IsADirectory,
    NotADirectory,
    NotFound,
    NotSupported,
    PermissionDenied,
    StorageError,
    Unavailable,
)
from srmgw.contract.checksums import normalise_checksum
from srmgw.protocol.gridftp.arguments import Address, parse_passive_reply, plain_host
from srmgw.protocol.gridftp.errors import FtpError
from srmgw.protocol.gridftp.modes import gathered
from srmgw.remote import FarAccess, Incoming, Remote

_EXPLANATION_SECONDS = 2
_LONGEST_LINE = 64 * 1024
_SUMMING_SECONDS = 3600


@dataclass(frozen=True, slots=True)
class Account:
    host: str
    port: int
    user: str
    password: str = field(repr=False)


@dataclass(slots=True)
class Login:
    control: FtpControl
    features: frozenset[str]
    data_authenticated: bool = False


class FtpRemote(Remote):
    """A URL's path is absolute, as grid tools have it. `/~/` starts one at the home directory."""

    def __init__(self, network: Network, access: FarAccess) -> None:
        self._network = network
        self._access = access
        self._idle: dict[Account, Login] = {}

    def stat(self, url: str) -> Entry:
        with self._using(url) as (login, path):
            return _stat(login, path)

    @contextmanager
    def read(self, url: str) -> Iterator[Incoming]:
        with self._using(url) as (login, path):
            reply = login.control.ask(f"SIZE {path}")
            size = parse_size(reply.text) if reply.code == 213 else None
            # Globus gives a directory a size, and its failure to read one looks like a broken connection.
            if "MLST" in login.features and _is_known_directory(login, path):
                raise IsADirectory("it is a directory")
            with self._transfer(login, "RETR", path) as data:
                yield Incoming(gathered(_received(login.control, data, path, size)), size)

    def write(
        self, url: str, chunks: Iterable[bytes], size: int | None, checksums: Mapping[str, str], *, overwrite: bool
    ) -> None:
        with self._using(url) as (login, path):
            control = login.control
            if not overwrite:
                with suppress(NotFound):
                    _stat(login, path)
                    raise AlreadyExists("the file exists")
            if size is not None:
                control.ask(f"ALLO {size}")
            if "SCKS" in login.features and (known := next((name for name in ALGORITHMS if name in checksums), None)):
                control.ask(f"SCKS {known.upper()} {checksums[known]}")
            with self._transfer(login, "STOR", path) as data:
                for chunk in chunks:
                    with _explained(control, path):
                        data.send(chunk)
                data.close()
                control.checked(control.final_reply(), path)

    def delete(self, url: str) -> None:
        self._command(url, "DELE")

    def checksums(self, url: str, algorithms: Sequence[str]) -> Mapping[str, str]:
        with self._using(url) as (login, path):
            link = login.control.link
            link.timeout = max(link.timeout, _SUMMING_SECONDS)
            try:
                for algorithm in algorithms:
                    reply = login.control.ask(f"CKSM {algorithm.upper()} 0 -1 {path}")
                    if reply.code == 213:
                        with suppress(ValueError):
                            return {algorithm: normalise_checksum(algorithm, reply.text)}
                    elif isinstance(error := reply.error(link.name, path), NotFound | Unavailable):
                        raise error
            finally:
                link.timeout = self._network.timeout
        return {}

    def list(self, url: str) -> Iterator[Entry]:
        with self._using(url) as (login, path):
            if not _stat(login, path).is_dir:
                raise NotADirectory("it is a file")
            with_facts = "MLST" in login.features
            with self._transfer(login, "MLSD" if with_facts else "NLST", path) as data:
                for line in _lines(_received(login.control, data, path, None)):
                    name = line.rpartition("/")[2]
                    entry = parse_facts(line) if with_facts else None
                    if (entry.name if entry else name) not in ("", ".", ".."):
                        yield entry or self._stat_child(url, path, name)

    def mkdir(self, url: str) -> None:
        self._command(url, "MKD")

    def rmdir(self, url: str) -> None:
        self._command(url, "RMD")

    def move(self, url: str, target: str) -> None:
        account, new_path = _split(target)
        if account != _split(url)[0]:
            raise NotSupported("a file is renamed within one server")
        with self._using(url) as (login, path):
            # Most servers would replace it without a word.
            with suppress(NotFound):
                if new_path != path and _stat(login, new_path):
                    raise AlreadyExists("the new name exists")
            login.control.demand("RNFR", path)
            login.control.demand("RNTO", new_path)

    def close(self) -> None:
        while self._idle:
            control = self._idle.popitem()[1].control
            control.link.timeout = 0
            with suppress(StorageError):
                control.send("QUIT")
            control.link.close()

    def _log_in(self, control: FtpControl, account: Account) -> None:
        if control.demand(f"USER {account.user or 'anonymous'}").code >= 300:
            control.demand("PASS", account.password or "srmgw@")

    def _prepare(self, login: Login) -> None:
        login.control.demand("TYPE I")

    def _data_host(self, offered: str, server: str) -> str:
        """Nothing vouches for a plain reply, and servers behind NAT name addresses that cannot be reached."""
        return server

    def _secure_data(self, login: Login, data: Link) -> None:
        pass

    def _command(self, url: str, verb: str) -> None:
        with self._using(url) as (login, path):
            login.control.demand(verb, path)

    def _stat_child(self, url: str, path: str, name: str) -> Entry:
        with self._using(url) as (login, _):
            return _stat(login, f"{path.rstrip('/')}/{name}")

    @contextmanager
    def _using(self, url: str) -> Iterator[tuple[Login, str]]:
        """A connection of its own for each call under way, kept afterwards if it is still in step."""
        account, path = _split(url)
        login = self._idle.pop(account, None)
        if login and not login.control.is_reusable():
            login.control.link.close()
            login = None
        login = login or self._connect(account)
        try:
            yield login, path
        finally:
            if not login.control.in_step or self._idle.setdefault(account, login) is not login:
                login.control.link.close()

    def _connect(self, account: Account) -> Login:
        checkpoint = self._access.checkpoint
        control = FtpControl(self._network.connect(account.host, account.port, checkpoint), checkpoint)
        try:
            control.is_globus = "GridFTP Server" in control.checked(control.final_reply()).text
            self._log_in(control, account)
            offered = control.ask("FEAT")
            features = frozenset(line.strip().partition(" ")[0].upper() for line in offered.lines[1:-1])
            login = Login(control, features)
            self._prepare(login)
        except BaseException:
            control.link.close()
            raise
        return login

    def _passive_address(self, control: FtpControl) -> Address:
        try:
            server = plain_host(control.link.socket.getpeername()[0])
        except OSError:
            raise Unavailable(f"{control.link.name} closed the connection") from None
        reply = control.ask("EPSV" if ":" in server else "PASV")
        if reply.code >= 500 and ":" not in server:
            reply = control.ask("EPSV")
        try:
            offered = parse_passive_reply(control.checked(reply).text, server)
        except FtpError:
            raise StorageError(f"{control.link.name} gave no address for the data: {reply.text[:100]!r}") from None
        return Address(self._data_host(offered.host, server), offered.port)

    @contextmanager
    def _transfer(self, login: Login, verb: str, path: str) -> Iterator[Link]:
        """A data connection for a command that the server has accepted."""
        control = login.control
        data = self._network.connect(*self._passive_address(control), _heeding(control, path, self._access.checkpoint))
        try:
            control.send(f"{verb} {path}")
            with _explained(control, path):
                self._secure_data(login, data)
            if control.checked(control.reply(), path).code >= 200:
                raise StorageError(f"{control.link.name} ended a transfer that it had not begun")
            yield data
        except BaseException:
            # An orderly close would tell the server that the file is whole.
            with suppress(OSError):
                data.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            raise
        finally:
            data.close()


def _split(url: str) -> tuple[Account, str]:
    where = urls.parse(url)
    user, _, password = map(urls.decoded, where.login.partition(":"))
    path = urls.decoded(where.path).strip("/")
    return Account(where.host, where.port, user, password), path if path.partition("/")[0] == "~" else "/" + path


def _stat(login: Login, path: str) -> Entry:
    control, name = login.control, path.rpartition("/")[2]
    if "MLST" in login.features:
        lines = control.demand("MLST", path).lines
        return parse_facts(lines[min(1, len(lines) - 1)].removeprefix(" "))
    if control.ask(f"CWD {path}").code == 250:
        return Entry(name, is_dir=True)
    reply = control.ask(f"SIZE {path}")
    if reply.code == 550 and type(error := reply.error(control.link.name, path)) is StorageError:
        raise NotFound(str(error))
    size = parse_size(control.checked(reply, path).text)
    return Entry(name, is_dir=False, size=size, mtime_ns=parse_time(control.ask(f"MDTM {path}").text))


def _is_known_directory(login: Login, path: str) -> bool:
    with suppress(NotFound, NotSupported, PermissionDenied):
        return _stat(login, path).is_dir
    return False


def _heeding(control: FtpControl, path: str, checkpoint: Callable[[], None]) -> Callable[[], None]:
    """While a data connection is silent, the server may be saying why."""

    def check() -> None:
        checkpoint()
        if failure := control.failure():
            control.checked(failure, path)

    return check


@contextmanager
def _explained(control: FtpControl, path: str) -> Iterator[None]:
    """The server's own word on a broken data connection says more than the break."""
    try:
        yield
    except Unavailable:
        if failure := control.failure(_EXPLANATION_SECONDS):
            control.checked(failure, path)
        raise


def _received(control: FtpControl, data: Link, path: str, size: int | None) -> Iterator[bytes]:
    count = 0
    with _explained(control, path):
        while chunk := data.receive_chunk():
            count += len(chunk)
            yield chunk
    data.close()
    control.checked(control.final_reply(), path)
    if size not in (None, count):
        raise Unavailable(f"{control.link.name} sent {count} bytes of a file of {size}")


def _lines(chunks: Iterable[bytes]) -> Iterator[str]:
    partial = b""
    for chunk in chunks:
        *lines, partial = (partial + chunk).split(b"\n")
        if len(partial) > _LONGEST_LINE:
            raise StorageError(f"a line of the listing is longer than {_LONGEST_LINE} bytes")
        yield from (line.removesuffix(b"\r").decode("utf-8", "surrogateescape") for line in lines)
    yield partial.decode("utf-8", "surrogateescape")
