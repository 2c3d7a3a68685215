"""`srmgw fsck`."""

import json
from contextlib import closing
from pathlib import Path

import click

from srmgw.cli.options import config_option, reporting_config_errors
from srmgw.config import load_config
from srmgw.core import paths
from srmgw.core.errors import Refusal
from srmgw.core.fsck import Fsck
from srmgw.core.fsck_files import Orders
from srmgw.opening import blaming, open_gateway


@click.command()
@config_option
@click.option("--repair", is_flag=True, help="Make the store agree with the storage. No file is changed or removed.")
@click.option("--checksums", is_flag=True, help="Also read every file on disk, and compare its checksums.")
@click.option("--force", is_flag=True, help="With --repair, forget missing files even if their storage is empty.")
@click.option(
    "--upload-hours",
    type=click.FloatRange(min=0),
    default=24,
    show_default=True,
    help="How old the bytes of an upload must be to count as abandoned.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
def fsck(config_path: Path, repair: bool, checksums: bool, force: bool, upload_hours: float, as_json: bool) -> None:
    """Find differences between the state and the storage. Safe beside a running gateway.

    Exits with 0 if none is left, with 3 if some are, and with 1 if it could not run.
    """
    with reporting_config_errors():
        config = load_config(config_path)
        with blaming(config):
            gateway = open_gateway(config, serving=False)
    listed, found, repaired = [], 0, 0
    with closing(gateway):
        gateway.start()
        check = Fsck(gateway, Orders(repair, checksums, force, upload_hours * 3600))
        try:
            for finding in check.run():
                found += 1
                repaired += finding.repaired
                if as_json:
                    listed.append(finding._asdict())
                else:
                    outcome = " (repaired)" if finding.repaired else ""
                    click.echo(paths.speakable(f"{finding.kind}: {finding.subject}: {finding.detail}{outcome}"))
        except Refusal as refusal:
            raise click.ClickException(refusal.message) from None
    if as_json:
        totals = {"checked": check.files.checked, "bytes_read": check.files.bytes_read, "repaired": repaired}
        click.echo(json.dumps({**totals, "findings": listed}, indent=2))
    else:
        click.echo(f"checked {check.files.checked} entries: {found} findings, {repaired} repaired")
    raise SystemExit(3 if found > repaired else 0)
