"""The commands that log in, and that set up later ones."""

from srmgw import __version__
from srmgw.contract import ALGORITHMS
from srmgw.contract.checksums import normalise_checksum
from srmgw.core.dn import canonical_dn
from srmgw.core.errors import Refusal, attempt
from srmgw.protocol.gridftp import arguments
from srmgw.protocol.gridftp.errors import FtpError
from srmgw.protocol.gridftp.facts import FACTS
from srmgw.protocol.gridftp.session import Reply, Session

OK = Reply(200, "OK.")
_DELAYED = Reply(200, "Passive delayed.")


def user(session: Session, argument: str) -> Reply:
    """The name is ignored: the certificate says who this is."""
    session.named = True
    return Reply(331, "Send any password.")


def password(session: Session, argument: str) -> Reply:
    if not session.named:
        raise FtpError(503, "send USER first")
    principal = attempt(session.principal)
    if isinstance(principal, Refusal):
        # A TURL is its own proof, whoever brings it.
        session.user = "-"
        return Reply(230, f"Logged in for TURLs only: {principal.message}.")
    session.user = principal.user
    return Reply(230, f"User {principal.user} logged in.")


def features(session: Session, argument: str) -> Reply:
    facts = "".join(f"{fact}{'*' * (fact in session.facts)};" for fact in FACTS)
    checksums = "CKSM " + "".join(f"{name.upper()}:10;" for name in ALGORITHMS)
    plain = ("DCAU", "EPRT", "EPSV", "ERET", "ESTO", "MDTM", "PARALLEL", "SBUF", "SCKS", "SIZE", "SPAS", "SPOR", "UTF8")
    others = ("AUTH GSSAPI", checksums, f"MLST {facts}", "PASV AllowDelayed;", "REST STREAM", "TVFS")
    return Reply(211, "Extensions supported", tuple(sorted((*plain, *others))))


def system(session: Session, argument: str) -> Reply:
    return Reply(215, f"UNIX Type: L8 srmgw {__version__}")


def options(session: Session, argument: str) -> Reply:
    command, _, rest = argument.partition(" ")
    given = arguments.parse_options(rest)
    match command.upper():
        case "RETR":
            if "parallelism" in given:
                wanted = arguments.parse_number(given["parallelism"].partition(",")[0])
                session.data.streams = max(1, min(wanted, session.door.settings.streams))
        case "PASV":
            session.data.may_delay = given.get("allowdelayed") == "1"
        case "MLST":
            session.facts = tuple(fact for fact in FACTS if fact.lower() in given)
            return Reply(200, "MLST OPTS " + "".join(f"{fact};" for fact in session.facts))
        case "UTF8" | "CKSM":
            pass
        case _:
            raise FtpError(501, "there are options for RETR, PASV, MLST and UTF8")
    return OK


def representation(session: Session, argument: str) -> Reply:
    session.text_type = _choice(argument, "I", "L 8", "A", "A N").startswith("A")
    return OK


def structure(session: Session, argument: str) -> Reply:
    _choice(argument, "F")
    return OK


def mode(session: Session, argument: str) -> Reply:
    session.data.blocks = _choice(argument, "S", "E") == "E"
    return OK


def data_authentication(session: Session, argument: str) -> Reply:
    letter, _, subject = argument.partition(" ")
    letter = _choice(letter, "N", "A", "S")
    try:
        session.data.subject = canonical_dn(subject) if letter == "S" else None
    except ValueError as error:
        raise FtpError(501, f"DCAU S needs a subject: {error}") from None
    session.data.authenticate = letter != "N"
    return OK


def protection(session: Session, argument: str) -> Reply:
    """Integrity alone is given as privacy, which includes it."""
    session.data.private = _choice(argument, "C", "S", "E", "P") != "C"
    return OK


def protection_buffer(session: Session, argument: str) -> Reply:
    return Reply(200, f"PBSZ={arguments.parse_number(argument.strip())}")


def socket_buffer(session: Session, argument: str) -> Reply:
    """Setting a size would switch off the kernel's own tuning, and be capped far lower."""
    arguments.parse_number(argument.strip())
    return Reply(200, "The system tunes the buffers.")


def allocate(session: Session, argument: str) -> Reply:
    """Grid clients give the exact size, which is the only way to tell a broken stream from a whole one."""
    session.announced.size = arguments.parse_number(argument.strip().partition(" ")[0]) or None
    return OK


def expect_checksum(session: Session, argument: str) -> Reply:
    name, value = arguments.split_words(argument.strip(), "ALGORITHM VALUE")
    algorithm = algorithm_named(name)
    try:
        session.announced.checksums[algorithm] = normalise_checksum(algorithm, value)
    except ValueError as error:
        raise FtpError(501, str(error)) from None
    return OK


def restart(session: Session, argument: str) -> Reply:
    session.announced.had = arguments.parse_restart(argument)
    return Reply(350, "Restart marker accepted.")


def port(session: Session, argument: str) -> Reply:
    session.data.be_active(arguments.parse_port(argument))
    return OK


def extended_port(session: Session, argument: str) -> Reply:
    session.data.be_active(arguments.parse_extended(argument))
    return OK


def striped_port(session: Session, argument: str) -> Reply:
    if len(argument.split()) > 1:
        raise FtpError(504, "Operation not supported: data goes to one stripe")
    return port(session, argument) if "," in argument else extended_port(session, argument)


def passive(session: Session, argument: str) -> Reply:
    address = session.data.be_passive("PASV")
    return Reply(227, f"Entering Passive Mode ({address})") if address else _DELAYED


def extended_passive(session: Session, argument: str) -> Reply:
    wanted, own = argument.strip().upper(), "2" if ":" in session.data.local_host else "1"
    if wanted == "ALL":
        return OK
    if wanted not in ("", own):
        raise FtpError(522, f"Network protocol not supported, use ({own})")
    address = session.data.be_passive("EPSV")
    return Reply(229, f"Entering Extended Passive Mode ({address})") if address else _DELAYED


def striped_passive(session: Session, argument: str) -> Reply:
    return Reply(229, "Entering Striped Passive Mode.", (session.data.be_passive("SPAS") or "",))


def abort(session: Session, argument: str) -> Reply:
    """A transfer that was under way has seen this coming, and has had its own reply."""
    session.data.reset(broken=True)
    return Reply(226, "Nothing is being transferred now.")


def algorithm_named(name: str) -> str:
    return _choice(name, *map(str.upper, ALGORITHMS)).lower()


def _choice(argument: str, *offered: str) -> str:
    chosen = argument.strip().upper()
    if chosen not in offered:
        raise FtpError(504, f"Operation not supported: the choices are {', '.join(offered)}")
    return chosen
