"""`srmgw init`."""

import json
import os
import shlex
import socket
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import click
import yaml
from cryptography import x509
from pydantic import ValidationError

from srmgw.contract import Options, PluginError, Registry
from srmgw.core.dn import canonical_dn
from srmgw.protocol.security.certificates import dn_of, end_entity
from srmgw.settings import Settings

GRID_SECURITY = Path("/etc/grid-security")

_TEMPLATE = """\
# Relative paths start at this file. `srmgw check --config FILE` finds mistakes.

# The name in SURLs and TURLs. The host certificate must carry it.
host: {host}

# Only the doors that are named open.
listen: {{address: 0.0.0.0, srm: {srm}, https: {https}, gridftp: {gridftp}}}

# Requests, pins, spaces and ACLs. Keep it on a local disk, or use postgresql://USER@HOST/DATABASE.
state: {state}

security:
{security}
  admins: [admin]

# The first match wins; then the grid-mapfile. Anyone else is refused.
users:
  - {{dn: {admin}, user: admin}}
  # - {{fqan: "/atlas/Role=production", user: atlasprd, groups: [atlas]}}

mounts:
  {mount}:
    backend: {backend}
    options:
{options}
    # Users, groups or FQANs. "*" is any mapped user. Writers also read.
    readers: []
    writers: [admin]

# spaces:
#   - {{description: ATLASDATADISK, mount: {mount}, size: 100 TB, writers: [atlasprd]}}
"""


@click.command()
@click.argument("backend")
@click.argument("options", nargs=-1, metavar="[OPTION=VALUE]...")
@click.option("--output", "-o", type=click.Path(path_type=Path), default="srmgw.yaml", show_default=True)
@click.option("--mount", default="/data", show_default=True, help="Where the storage appears in the namespace.")
@click.option("--host", help="The name that clients use.  [default: the host certificate's]")
@click.option("--admin", metavar="DN", help="The first user.  [default: the owner of your proxy or certificate]")
@click.option("--state", default="sqlite:///state.db", show_default=True, help="The database's URL.")
def init(
    backend: str, options: Sequence[str], output: Path, mount: str, host: str | None, admin: str | None, state: str
) -> None:
    """Write a commented configuration for BACKEND, as in `srmgw init posix root=/srv/data`.

    Certificates are looked for in /etc/grid-security, and where the X509_* variables point.
    """
    try:
        model = Registry().backend_class(backend).Options
        admin = canonical_dn(admin) if admin else _own_dn()
    except (PluginError, ValueError) as error:
        raise click.ClickException(str(error)) from None
    found = _find_security()
    text = _TEMPLATE.format(
        host=_scalar(host or _certified_name(found["host_cert"]) or socket.gethostname()),
        state=_scalar(state),
        security="\n".join(_security_lines(found)),
        admin=_scalar(admin or "/DC=org/DC=example/CN=Put your DN here"),
        mount=_scalar(mount),
        backend=backend,
        options="\n".join(_option_lines(model, _parse_options(backend, model, options))),
        **Settings.model_fields["listen"].default.ports,
    )
    try:
        # Private, because options may be secrets.
        with open(output, "x", encoding="utf-8", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            file.write(text)
    except OSError as error:
        raise click.ClickException(f"cannot write {output}: {error.strerror}; choose another with --output") from None
    click.echo(f"Wrote {output}.")
    for key in ("host_cert", "host_key", "ca_dir"):
        if not _is_usable(found[key]):
            click.echo(f"To do: set security.{key}, as {found[key]} is missing or unreadable.")
    if admin is None:
        click.echo("To do: put your DN under users, as no proxy or certificate of yours was found.")
    click.echo(f"Next: srmgw check --config {shlex.quote(str(output))}")


def _parse_options(backend: str, model: type[Options], words: Sequence[str]) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for word in words:
        key, equals, text = word.partition("=")
        if not equals:
            raise click.UsageError("give each option as NAME=VALUE, such as root=/srv/data")
        try:
            given[key] = yaml.safe_load(text) if text.startswith(("{", "[")) else text
        except yaml.YAMLError:
            raise click.UsageError(f"the value of {key} starts like YAML, and is not valid YAML") from None
    try:
        parsed = model.model_validate(given, context={"base_dir": Path.cwd()})
    except ValidationError as error:
        faults = [f"{'.'.join(map(str, one['loc']))}: {one['msg']}" for one in error.errors(include_input=False)]
        raise click.UsageError(f"{'; '.join(faults)}. `srmgw plugins` explains the options of {backend}") from None
    # Paths were meant from here, and the file may go elsewhere. Numbers and switches lose their quotes.
    plain = {key: getattr(parsed, key, None) for key in given}
    paths = {key: str(value) for key, value in plain.items() if isinstance(value, Path)}
    typed = {key: value for key, value in plain.items() if str(value).lower() == str(given[key]).lower()}
    return given | {key: value for key, value in typed.items() if isinstance(value, int)} | paths


def _option_lines(model: type[Options], given: Mapping[str, Any]) -> Iterator[str]:
    described = model.model_json_schema().get("properties", {})
    if not given:
        yield "      {}"
    for key, option in sorted(described.items(), key=lambda item: item[0] not in given):
        if description := " ".join(option.get("description", "").split()):
            yield f"      # {description}"
        default = "" if option.get("default") is None else f" {_scalar(option['default'])}"
        yield f"      {key}: {_scalar(given[key])}" if key in given else f"      # {key}:{default}"


def _find_security() -> dict[str, Path]:
    def first(variable: str, *names: str) -> Path:
        if named := os.environ.get(variable):
            return Path(named).absolute()
        usual = [GRID_SECURITY / name for name in names]
        return next(filter(_is_usable, usual), usual[0])

    return {
        "host_cert": first("X509_HOST_CERT", "srmgw/hostcert.pem", "hostcert.pem"),
        "host_key": first("X509_HOST_KEY", "srmgw/hostkey.pem", "hostkey.pem"),
        "ca_dir": first("X509_CERT_DIR", "certificates"),
        "voms_dir": first("X509_VOMS_DIR", "vomsdir"),
        "gridmap": first("GRIDMAP", "grid-mapfile"),
    }


def _security_lines(found: Mapping[str, Path]) -> Iterator[str]:
    for key, path in found.items():
        unused = key in ("voms_dir", "gridmap") and not _is_usable(path)
        yield f"  {'# ' if unused else ''}{key}: {_scalar(str(path))}"


def _is_usable(path: Path) -> bool:
    return os.access(path, os.R_OK)


def _certificates(path: Path) -> list[x509.Certificate]:
    try:
        return x509.load_pem_x509_certificates(path.read_bytes())
    except (OSError, ValueError):
        return []


def _certified_name(path: Path) -> str | None:
    for certificate in _certificates(path)[:1]:
        alternatives = [
            one.value for one in certificate.extensions if isinstance(one.value, x509.SubjectAlternativeName)
        ]
        names = [name for one in alternatives for name in one.get_values_for_type(x509.DNSName)]
        names += [
            str(one.value).removeprefix("host/")
            for one in certificate.subject.get_attributes_for_oid(x509.OID_COMMON_NAME)
        ]
        return next((name for name in names if "*" not in name), None)
    return None


def _own_dn() -> str | None:
    named = (os.environ.get(variable) for variable in ("X509_USER_PROXY", "X509_USER_CERT"))
    for place in (*filter(None, named), f"/tmp/x509up_u{os.getuid()}", "~/.globus/usercert.pem"):
        path = Path(place).expanduser()
        # Anybody can put a file in /tmp, and this DN becomes an admin.
        if (chain := _certificates(path)) and (
            not place.startswith("/tmp/x509up_") or path.stat().st_uid == os.getuid()
        ):
            return dn_of(end_entity(chain).subject)
    return None


def _scalar(value: object) -> str:
    """JSON is YAML, and leaves no doubt about quotes."""
    return json.dumps(value, ensure_ascii=False)
