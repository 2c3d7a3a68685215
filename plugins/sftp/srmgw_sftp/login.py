"""An SSH connection to a server whose key is known, with the SFTP subsystem started."""

import logging
import socket
import threading
import time
from contextlib import suppress
from typing import Any

from paramiko import AuthenticationException, Channel, SSHException, Transport
from paramiko.ssh_exception import IncompatiblePeer

from srmgw.contract import PermissionDenied, Unavailable
from srmgw_sftp.keys import fingerprint, load_private_key, trusted_keys
from srmgw_sftp.options import SftpOptions

_WINDOW = 16 << 20
_PACKET = 256 << 10
_KEEPALIVE_SECONDS = 30
_RSA_SIGNATURES = ("rsa-sha2-512", "rsa-sha2-256")

# paramiko logs a traceback for every connection that fails. The cause is in the error that is raised here.
_LOG = "srmgw_sftp.paramiko"
logging.getLogger(_LOG).setLevel(logging.CRITICAL)


class _ImpatientSocket(socket.socket):
    """Gives up on a peer that takes no bytes. paramiko would try again for ever."""

    patience = 0.0

    def send(self, data: Any, flags: int = 0, /) -> int:
        deadline = time.monotonic() + self.patience
        while True:
            try:
                return super().send(data, flags)
            except TimeoutError:
                if time.monotonic() > deadline:
                    raise ConnectionAbortedError("the peer takes no bytes") from None


def log_in(options: SftpOptions, timeout: float, deadline: float) -> Channel:
    """Done by `deadline`. Later, the channel bears `timeout` seconds of silence."""
    trusted = _trusted(options)
    transport = Transport(_connect(options, timeout, deadline), _WINDOW, _PACKET)
    # Some of paramiko's steps have no timeout of their own.
    watchdog = threading.Timer(deadline - time.monotonic(), transport.close)
    watchdog.daemon = True
    watchdog.start()
    try:
        _configure(transport, set(trusted.values()), timeout)
        transport.start_client()
        offered = transport.get_remote_server_key().asbytes()
        if offered not in trusted:
            raise Unavailable(f"the SFTP server's host key, {fingerprint(offered)}, is not the one in known_hosts")
        _authenticate(transport, options)
        channel = transport.open_session(timeout=timeout)
        channel.invoke_subsystem("sftp")
        channel.settimeout(timeout)
        transport.set_keepalive(_KEEPALIVE_SECONDS)
    except BaseException as error:
        transport.close()
        if isinstance(error, IncompatiblePeer):
            raise Unavailable(
                "the SFTP server offers no host key of a type in known_hosts, or no known cipher"
            ) from None
        if isinstance(error, SSHException | OSError | EOFError):
            late = time.monotonic() >= deadline
            cause = f"did not answer within {timeout:g} s" if late else "broke off the login, or offers no SFTP"
            raise Unavailable(f"the SFTP server {cause}") from error
        raise
    finally:
        watchdog.cancel()
    return channel


def _trusted(options: SftpOptions) -> dict[bytes, str]:
    try:
        text = options.known_hosts.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise Unavailable(f"known_hosts cannot be read: {error.strerror}") from None
    if trusted := trusted_keys(text, options.host, options.port):
        return trusted
    raise Unavailable("known_hosts has no host key for the SFTP server's name and port")


def _connect(options: SftpOptions, timeout: float, deadline: float) -> socket.socket:
    try:
        plain = socket.create_connection((options.host, options.port), max(deadline - time.monotonic(), 0.001))
    except OSError as error:
        raise Unavailable(f"the SFTP server cannot be reached: {(error.strerror or 'timed out').lower()}") from error
    connection = _ImpatientSocket(fileno=plain.detach())
    connection.patience = timeout
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def _configure(transport: Transport, key_types: set[str], timeout: float) -> None:
    transport.set_log_channel(_LOG)
    transport.banner_timeout = transport.handshake_timeout = transport.auth_timeout = timeout + 1
    transport.clear_to_send_timeout = timeout
    security = transport.get_security_options()
    # A server has several keys, and shows only the first of a type that is asked for.
    wanted = key_types.union(_RSA_SIGNATURES) if "ssh-rsa" in key_types else key_types
    security.key_types = [name for name in security.key_types if name in wanted]
    security.ciphers = sorted(security.ciphers, key=lambda name: "gcm" not in name)


def _authenticate(transport: Transport, options: SftpOptions) -> None:
    if options.key_file is not None:
        try:
            key = load_private_key(options.key_file, options.key_passphrase)
        except ValueError as error:
            raise Unavailable(str(error)) from None
        with suppress(AuthenticationException):
            transport.auth_publickey(options.user, key)
    if options.password is not None and not transport.is_authenticated():
        with suppress(AuthenticationException):
            transport.auth_password(options.user, options.password.get_secret_value())
    # paramiko reports a connection lost at this step as a refusal.
    if not transport.is_active():
        raise EOFError
    if not transport.is_authenticated():
        raise PermissionDenied("the SFTP server refused the gateway's login")
