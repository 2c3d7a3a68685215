"""The manual and the examples stay true."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import click
import jsonschema
import pytest
import yaml

from srmgw.cli.main import main
from srmgw.config import load_config
from tests.support import reference
from tests.support.clients import Clients
from tests.support.pki import shared_pki
from tests.support.ports import free_port, wait_for_port
from tests.support.reference import CHECKOUT, commands_in

PAGES = sorted([CHECKOUT / "README.md", *CHECKOUT.glob("docs/**/*.md"), *CHECKOUT.glob("plugins/*/README.md")])
EXAMPLES = sorted(CHECKOUT.glob("config/*.yaml"))


def named(path):
    return str(path.relative_to(CHECKOUT))


def test_the_generated_reference_is_current():
    stale = [named(path) for path, text in reference.generated().items() if path.read_text() != text]
    assert not stale, "run scripts/describe-settings"
    assert not re.findall(r"^\| `(\w+)`.*\|  \|$", (CHECKOUT / "docs/settings.md").read_text(), re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        other = page.parent / target if target else page
        assert other.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", other.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_command_shown_has_the_options_shown():
    lines = [line for page in PAGES for line in commands_in(page) if line.startswith("srmgw ")]
    assert len(lines) > 20
    for line in lines:
        words = shlex.split(re.split(r" [|>&]", line)[0], comments=True)[1:]
        command = main
        while True:
            context = click.Context(command)
            _, words, _ = (
                command.make_parser(context).parse_args(words) if isinstance(command, click.Group) else (0, words, 0)
            )
            if not (isinstance(command, click.Group) and words):
                break
            command = command.get_command(context, words.pop(0))
            assert command, line
        options = {name for one in command.params for name in (*one.opts, *one.secondary_opts)}
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= options, line


@pytest.mark.parametrize("example", EXAMPLES, ids=named)
def test_each_example_loads_and_fits_the_schema(example, tmp_path, monkeypatch):
    schema = json.loads((CHECKOUT / "config/srmgw.schema.json").read_text())
    text = example.read_text()
    jsonschema.validate(yaml.safe_load(text), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(re.sub(r"\b(root|bucket|replicas):", "misspelt:", text)), schema)

    for directory in re.findall(r"/srv/[\w-]+", text):
        (tmp_path / directory[1:]).mkdir(parents=True, exist_ok=True)
    (tmp_path / "secret").write_text("postgresql://srmgw@db.example.org/srmgw")
    monkeypatch.setenv("S3_ACCESS_KEY", "key")
    text = re.sub(r"/etc/srmgw/[\w-]+", "secret", re.sub(r"/usr/local/bin/[\w-]+", sys.executable, text))
    (tmp_path / "site.yaml").write_text(text.replace("/srv/", "srv/"))
    assert load_config(tmp_path / "site.yaml").settings.mounts.keys() == yaml.safe_load(text)["mounts"].keys()


def test_the_deployment_page_ends_in_a_stored_file(tmp_path):
    """Its own lines, with this test's directory, user and ports put in."""
    pki, ports = shared_pki(), {usual: free_port() for usual in ("8443", "2880", "2811")}
    shell = Clients(tmp_path, pki.proxy("Alice"), pki.ca_dir)
    shell.env.update(X509_HOST_CERT=str(pki.host_cert), X509_HOST_KEY=str(pki.host_key))
    shell.env["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), shell.env["PATH"]])
    (tmp_path / "data").mkdir()

    def here(text):
        changes = {
            "/srv/data": tmp_path / "data",
            "se.example.org": "localhost",
            "0.0.0.0": "127.0.0.1",
            "/etc/hostname": __file__,
        }
        return re.sub("|".join(map(re.escape, changes | ports)), lambda found: str((changes | ports)[found[0]]), text)

    shown = commands_in(CHECKOUT / "docs/deployment.md")
    init, check, serve, copy, dashboard = (line for line in shown if line.startswith(("srmgw ", "gfal-")))
    assert {init, check, serve} <= set(commands_in(CHECKOUT / "README.md"))
    shell.run("sh", "-c", here(init))
    config = shell.home / "srmgw.yaml"
    config.write_text(re.sub("(?m)^listen.*", lambda line: here(line[0]), config.read_text()))
    shell.run("sh", "-c", check)
    with subprocess.Popen(shlex.split(serve), cwd=shell.home, env=shell.env) as server:
        try:
            wait_for_port(ports["8443"], server)
            shell.run("sh", "-c", here(copy))
            assert f"https://localhost:{ports['2880']}/_srmgw/" in shell.run("sh", "-c", dashboard).stdout
        finally:
            server.terminate()
    assert (tmp_path / "data/first").read_bytes() == Path(__file__).read_bytes()
