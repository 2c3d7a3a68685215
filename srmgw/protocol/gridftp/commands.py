"""The table of commands, and the conversation with one client."""

import contextlib
import logging
import re
import socket
from collections.abc import Callable
from time import monotonic

from srmgw.core import journal
from srmgw.core.errors import Reason, Refusal
from srmgw.core.paths import speakable
from srmgw.protocol.gridftp import namespace, parameters, transfers
from srmgw.protocol.gridftp.arguments import plain_host
from srmgw.protocol.gridftp.control import Command, Control
from srmgw.protocol.gridftp.data import DataSetup
from srmgw.protocol.gridftp.errors import FtpError, Hangup, error_for, reason_in
from srmgw.protocol.gridftp.lines import Lines
from srmgw.protocol.gridftp.session import Announced, Door, Reply, Session

log = logging.getLogger("srmgw.gridftp")

Handler = Callable[[Session, str], Reply]

_SIGNATURE = re.compile("[0-9a-fA-F]{24,}")
_SEND_SECONDS = 60
# How clients prepare a name for an upload.
_PROBES = ("CWD", "DELE", "MDTM", "MKD", "MLST", "SIZE", "STAT")
_EXPECTED = (Reason.NOT_FOUND, Reason.EXISTS)


def _help(session: Session, argument: str) -> Reply:
    verbs = sorted({*_COMMANDS, "AUTH", "ADAT", "QUIT"} - {"APPE"})
    rows = tuple("    ".join(f"{verb:4}" for verb in verbs[start : start + 8]) for start in range(0, len(verbs), 8))
    return Reply(214, "The following commands are recognized:", (*rows, "SITE " + ", ".join(_SITE)))


def _site(session: Session, argument: str) -> Reply:
    verb, _, rest = argument.partition(" ")
    if verb.upper() not in _SITE:
        raise FtpError(500, f"Operation not supported: the SITE commands are {', '.join(_SITE)}")
    return _SITE[verb.upper()](session, rest)


_SITE: dict[str, Handler] = {
    "HELP": _help,
    "CHMOD": namespace.change_mode,
    "CLIENTINFO": lambda session, argument: Reply(250, "OK."),
}
_OPEN: dict[str, Handler] = {
    "FEAT": parameters.features,
    "HELP": _help,
    "NOOP": lambda session, argument: parameters.OK,
}
_LOGIN: dict[str, Handler] = {"USER": parameters.user, "PASS": parameters.password}
_SETUP: dict[str, Handler] = {
    "ABOR": parameters.abort,
    "ALLO": parameters.allocate,
    "DCAU": parameters.data_authentication,
    "EPRT": parameters.extended_port,
    "EPSV": parameters.extended_passive,
    "MODE": parameters.mode,
    "OPTS": parameters.options,
    "PASV": parameters.passive,
    "PBSZ": parameters.protection_buffer,
    "PORT": parameters.port,
    "PROT": parameters.protection,
    "REST": parameters.restart,
    "SBUF": parameters.socket_buffer,
    "SCKS": parameters.expect_checksum,
    "SPAS": parameters.striped_passive,
    "SPOR": parameters.striped_port,
    "STRU": parameters.structure,
    "SYST": parameters.system,
    "TYPE": parameters.representation,
}
_NAMESPACE: dict[str, Handler] = {
    "CDUP": namespace.go_up,
    "CKSM": namespace.checksum,
    "CWD": namespace.change_directory,
    "DELE": namespace.remove_file,
    "MDTM": namespace.modified,
    "MKD": namespace.make_directory,
    "MLST": namespace.facts_of,
    "PWD": namespace.working_directory,
    "RMD": namespace.remove_directory,
    "RNFR": namespace.rename_from,
    "RNTO": namespace.rename_to,
    "SITE": _site,
    "SIZE": namespace.size,
    "STAT": namespace.status,
}
_TRANSFERS: dict[str, Handler] = {
    "APPE": transfers.append,
    "ERET": transfers.retrieve_part,
    "ESTO": transfers.store_part,
    "LIST": transfers.list_long,
    "MLSD": transfers.list_facts,
    "NLST": transfers.list_names,
    "RETR": transfers.retrieve,
    "STOR": transfers.store,
}
_COMMANDS = _OPEN | _LOGIN | _SETUP | _NAMESPACE | _TRANSFERS


def loggable(text: str) -> str:
    """One line, and with no TURL's signature, however the path around it was spelt."""
    return speakable((_SIGNATURE.sub("...", text) if "turl" in text.lower() else text)[:4000])


class Conversation:
    """`run` blocks for the life of the connection. Whoever made the socket closes it."""

    def __init__(self, door: Door, sock: socket.socket, address: str) -> None:
        self.socket = sock
        self.address = address
        settings = door.settings
        control = Control(Lines(sock, settings.line_size, _SEND_SECONDS), door.trust, door.keys)
        data = DataSetup(control, door.trust, settings, door.may_dial, plain_host(sock.getsockname()[0]), address)
        self._session = Session(door, control, data)

    @property
    def logged_in(self) -> bool:
        return self._session.user is not None

    def run(self) -> None:
        try:
            self._converse()
        except Hangup as hangup:
            level = logging.INFO if hangup.code else logging.DEBUG
            log.log(level, "%s %s was disconnected: %s", self.address, self._session.user or "-", loggable(hangup.text))
            if hangup.code:
                with contextlib.suppress(Hangup):
                    self._session.control.reply(hangup.code, hangup.text)
        finally:
            self._session.data.reset()

    def _converse(self) -> None:
        control, door = self._session.control, self._session.door
        login_deadline = monotonic() + door.settings.login_seconds
        control.reply(220, "srmgw GridFTP server ready.")
        while True:
            seconds = door.settings.idle_seconds if self.logged_in else login_deadline - monotonic()
            started = monotonic()
            command = control.next_command(seconds, door.stopping.fileno())
            if command is None and monotonic() - started < seconds:
                raise Hangup("the gateway is stopping; try again", 421)
            if command is None:
                raise Hangup("idle for too long" if self.logged_in else "no login in time", 421)
            if command.verb == "QUIT" and command.protected == control.secure:
                control.reply(221, "Goodbye.")
                return
            with journal.Line("gridftp", "-", self.address) as line:
                reply = self._answer(command, line)
            if reply:
                control.reply(reply.code, reply.text, *reply.more)

    def _answer(self, command: Command, line: journal.Line) -> Reply | None:
        session = self._session
        reply: Reply | None = None
        try:
            reply = self._carry_out(command)
        except (FtpError, Refusal) as failure:
            error = error_for(failure) if isinstance(failure, Refusal) else failure
            reply = Reply(error.code, error.text)
        except Hangup as hangup:
            reply = Reply(hangup.code or 426, hangup.text)
            raise
        except Exception:
            log.exception("%s failed", loggable(command.verb))
            reply = Reply(451, "the gateway failed; its log has the cause")
        finally:
            self._summarise(line, command, reply)
            if command.verb in _TRANSFERS:
                session.announced = Announced()
                if reply and reply.code >= 400:
                    session.data.reset(broken=True)
            if command.verb != "RNFR":
                session.renaming = None
        return reply

    def _carry_out(self, command: Command) -> Reply | None:
        session, control = self._session, self._session.control
        verb = command.verb
        if control.secure and not command.protected:
            raise FtpError(533, "commands must be protected, with ENC or MIC")
        if verb in ("AUTH", "ADAT"):
            (control.begin_security if verb == "AUTH" else control.continue_security)(command.argument)
            return None
        if verb not in _OPEN and not control.secure:
            raise FtpError(530, "Login incorrect: begin with AUTH GSSAPI")
        if verb not in _COMMANDS:
            raise FtpError(500, f"Operation not supported: there is no command {verb}")
        if verb not in _OPEN and verb not in _LOGIN and not self.logged_in:
            raise FtpError(530, "Login incorrect: send USER and PASS")
        if control.secure and control.credential() is None:
            raise Hangup("Login incorrect: the certificate has expired or been revoked", 530)
        return _COMMANDS[verb](session, command.argument)

    def _summarise(self, line: journal.Line, command: Command, reply: Reply | None) -> None:
        """Commands that only set up a transfer are quiet."""
        verb = command.verb
        known = verb in _COMMANDS or verb in ("AUTH", "ADAT")
        names_path = verb in _TRANSFERS or (verb in _NAMESPACE and verb != "SITE")
        line.operation, line.user = verb if known else "-", line.user or self._session.user
        line.quiet = not names_path and command.argument[:5].upper() != "CHMOD"
        if not line.quiet and not line.path:
            line.path = loggable(command.argument)
        if reply:
            line.result = str(reply.code)
        if reply and reply.code >= 400:
            line.cause, line.quiet = loggable(reply.text), False
            line.failed = known and not (verb in _PROBES and reason_in(reply.text) in _EXPECTED) and verb != "SITE"
