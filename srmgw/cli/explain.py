"""`srmgw explain`."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from typing import IO

import click

from srmgw.cli.admin.session import Session, with_session
from srmgw.contract import Credential
from srmgw.core.admin.explain import OPERATIONS, Step, explain_for
from srmgw.core.dn import canonical_dn
from srmgw.core.errors import Reason, Refusal
from srmgw.core.principal import Principal
from srmgw.opening import blaming, open_trust
from srmgw.protocol.http.authentication import Authenticator
from srmgw.protocol.security.authorities import CertificateRefused
from srmgw.protocol.security.tokens import TokenVerifier

_LARGEST = 1 << 20


@click.command()
@click.argument("operation", type=click.Choice(list(OPERATIONS)), metavar="OPERATION")
@click.argument("path")
@click.option("--proxy", type=click.File("rb"), help="A proxy or certificate. Its key is not needed.")
@click.option("--token", type=click.File("rb"), help="A file with a bearer token; - is standard input.")
@click.option("--dn", type=canonical_dn, metavar="DN", help="Suppose a valid certificate with this subject.")
@click.option("--fqan", "fqans", multiple=True, metavar="FQAN", help="With --dn: suppose this VOMS attribute.")
@with_session
def explain(
    session: Session,
    operation: str,
    path: str,
    proxy: IO[bytes] | None,
    token: IO[bytes] | None,
    dn: str | None,
    fqans: Sequence[str],
) -> None:
    """Say which rule allows or denies an OPERATION on a PATH. Changes nothing, and exits with 1 if it is denied.

    The operations are stat, list, read, stage, write, overwrite, mkdir, delete, rename and chmod.
    """
    if sum(given is not None for given in (proxy, token, dn)) != 1 or (fqans and not dn):
        raise click.UsageError("give one of --proxy, --token and --dn; --fqan goes with --dn")
    prove: Callable[[], Credential | Principal] = partial(Credential, dn, tuple(fqans))
    if proxy is not None:
        prove = partial(_of_proxy, session, proxy.read(_LARGEST))
    elif token is not None:
        prove = partial(_of_token, session, token.read(_LARGEST).decode("ascii", "replace").strip())
    steps = explain_for(session.gateway, prove, operation, path)
    allowed = all(step.allows for step in steps)
    rows = ({**asdict(step), "verdict": "allows" if step.allows else "DENIES"} for step in steps)
    document = {"operation": operation, "path": path, "allowed": allowed, "steps": steps}
    session.output.table(document, rows, {"rule": str, "verdict": str, "detail": str})
    session.output.note(f"\n{_conclusion(steps)}")
    if not allowed:
        raise SystemExit(1)


def _conclusion(steps: Sequence[Step]) -> str:
    return "Allowed." if steps[-1].allows else f"Denied by {steps[-1].rule}."


def _of_proxy(session: Session, pem: bytes) -> Credential:
    with blaming(session.config):
        trust = open_trust(session.config.settings)
    try:
        return trust.credential(pem)
    except CertificateRefused as refusal:
        raise Refusal(Reason.UNAUTHENTICATED, str(refusal)) from None


def _of_token(session: Session, token: str) -> Principal:
    security = session.config.settings.security
    return Authenticator(session.gateway, TokenVerifier(security.issuers, security.ca_dir)).by_token(token).principal
