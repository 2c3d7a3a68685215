"""The commands that the manual shows run as shown, with this test's hosts and files put in."""

import os
import sys
from pathlib import Path

import pytest

from tests.support.gateway import RunningGateway
from tests.support.issuer import Issuer
from tests.support.reference import CHECKOUT, commands_in
from tests.support.site import posix_mount

PAGES = ["administration", "client", "gridftp", "http", "monitoring", "storage-manager", "tape"]

issuer = Issuer()


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    top = tmp_path_factory.mktemp("manual")
    elements = {
        name: {"backend": "posix", "options": posix_mount(top / name)["options"]} for name in ("a", "b", "c", "nas")
    }
    mounts = {
        "/far": posix_mount(top / "far"),
        "/safe": {"backend": "replicated", "options": {"elements": elements}, "writers": ["atlas"]},
        "/tape": posix_mount(top / "tape", backend="hpss_sim", options={"cache_size": "1 GB", "time_scale": 0}),
    }
    security = {"issuers": [issuer.settings(top, prefix="/", user="alice", groups=["atlas"])]}
    settings = {"mounts": mounts, "security": security, "copy": {"allow_networks": ["127.0.0.0/8"]}}
    with RunningGateway(top, doors=("srm", "https", "gridftp"), **settings) as gateway:
        (gateway.data / "2031").mkdir()
        (gateway.data / "run3").mkdir()
        for path in (gateway.data / "notes.txt", gateway.data / "2031/f", top / "far/a"):
            path.write_text("text")
        yield gateway


@pytest.mark.parametrize("page", [*(f"docs/{name}.md" for name in PAGES), "plugins/replicated/README.md"])
def test_a_pages_commands(gateway, page):
    shell, alice = gateway.clients(), gateway.srm()
    alice.rm("/data/a", "/far/copy")
    for name in ("a", "run1.root", "run42.root", "run1.raw", "events.root"):
        (shell.home / name).write_text(name)
    srm, https, gridftp = (f"localhost:{gateway.ports[door]}" for door in ("srm", "https", "gridftp"))
    changes = {
        "/etc/srmgw/srmgw.yaml": gateway.config,
        "--config srmgw.yaml": f"--config {gateway.config}",
        "[--mount /safe]": "--mount /safe",
        "766f29fd": alice.get("/data/notes.txt").request_token[:8],
        "/tmp/x509up_u1000": shell.proxy,
        "file:///tmp/a": f"file://{shell.home}/a",
        "gsiftp://other.example.org/data/a": f"gsiftp://{gridftp}/far/copy",
        "gsiftp://se.example.org": f"gsiftp://{gridftp}",
        "far.example.org/data": f"{https}/far",
        "se.example.org:2880": https,
        "se.example.org:8443": srm,
        "se.example.org": srm,
    }
    script = "\n".join(commands_in(CHECKOUT / page))
    for shown, here in changes.items():
        script = script.replace(shown, str(here))
    assert script
    assert "example.org" not in script
    variables = {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), shell.env["PATH"]]),
        "SRMGW_CONFIG": str(gateway.config),
        "URL": gateway.url("/tape/run1.raw"),
    }
    if page == "docs/http.md":
        script = script.replace("$BEARER_TOKEN", issuer.token("storage.read:/"))
    shell.run("sh", "-exc", script.replace("curl ", "curl --fail "), env=variables)
