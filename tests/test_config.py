import shutil
import socket
import subprocess
import sys

import pytest
from click.testing import CliRunner

from srmgw.cli.main import main
from srmgw.config import ConfigError, load_config
from srmgw.core.dn import canonical_dn
from srmgw.settings import needing_restart, reloaded
from tests.support.gateway import RunningGateway
from tests.support.pki import shared_pki

GOOD = """\
# A comment, with an é.
host: localhost
state: sqlite:///state.db
security:
  host_cert: hostcert.pem
  host_key: hostkey.pem
  ca_dir: certificates

users:
  - {dn: "/DC=org/DC=example/CN=Müller, José", user: no, groups: atlas}
mounts:
  /data:
    backend: posix
    options: {root: data}
    writers: [atlas, 1000]
spaces:
  - {description: DISK, mount: /data/, size: 1.5 TiB}
"""


@pytest.fixture
def path(tmp_path):
    pki = shared_pki()
    shutil.copytree(pki.ca_dir, tmp_path / "certificates")
    for file in (pki.host_cert, pki.host_key):
        shutil.copy(file, tmp_path)
    (tmp_path / "data").mkdir()
    (tmp_path / "site.yaml").write_text(GOOD)
    return tmp_path / "site.yaml"


def check(path):
    return CliRunner().invoke(main, ["check", "--config", str(path)])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_the_file_as_editors_save_it(path, encoding, newline):
    path.write_bytes(GOOD.replace("\n", newline).encode(encoding))
    settings = load_config(path).settings
    assert (settings.users[0].user, settings.users[0].groups, settings.spaces[0].size) == ("no", ("atlas",), 3 << 39)
    assert settings.users[0].dn == canonical_dn("/DC=org/DC=example/CN=Müller, José")
    assert settings.listen.ports == {"srm": 8443, "https": 2880, "gridftp": 2811}
    assert settings.security.host_key == path.parent / "hostkey.pem"
    assert settings.state.get_secret_value() == f"sqlite:///{path.parent}/state.db"


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("host: localhost", "hots: localhost", "line 2: hots: there is no such setting; did you mean host?"),
        ("host: localhost", "host: srm://localhost:8443", "line 2: host: give the host's name alone"),
        ("host: localhost", "host: a\nhost: b", "line 3: host: it is already set on line 2"),
        ("host: localhost", "host: a\nlisten: {srm: 99999}", "line 3: listen.srm: it should be less than"),
        ("host: localhost", "host: a\nlisten: {srm: 1, https: 1}", "line 3: listen: give each door a port of its own"),
        (
            "host: localhost",
            "host: a\ncopy: {allow_networks: [10.1.2.3/8]}",
            "line 3: copy.allow_networks[0]: give a net",
        ),
        ("sqlite:///state.db", "mysql://me:hunter2@db/x", "line 3: state: give sqlite:///state.db or postgresql://"),
        ("sqlite:///state.db", "sqlite:///none/state.db", "line 3: state: "),
        ("sqlite:///state.db", "sqlite:///hostcert.pem", "line 3: state: the state database cannot be used"),
        ("  host_key: hostkey.pem\n", "", "line 4: security.host_key: this setting is required"),
        ("host_key: hostkey.pem", "host_key: hostcert.pem", "line 6: security.host_key: "),
        ("ca_dir: certificates", "ca_dir: none", "line 7: security.ca_dir: "),
        ("ca_dir: certificates", "ca_dir: certificates\n  gridmap: none", "line 8: security.gridmap: cannot read"),
        ("  ca_dir", "\tca_dir", "line 7: this is not valid YAML"),
        ('dn: "/DC=org/DC=example/CN=Müller, José", ', "", "line 10: users[0]: give a dn or an fqan"),
        ("  - {dn", "#  - {dn", "line 9: users: nobody could log in"),
        ("  /data:", "  data:", "line 12: mounts.data: 'data' is not an absolute path"),
        ("  /data:", "  /_srmgw:", "line 12: mounts./_srmgw: /_srmgw is kept for the gateway's own"),
        ("posix", "posx", "line 13: mounts./data.backend: no backend is called 'posx'; did you mean 'posix'?"),
        (
            "{root: data}",
            "{rot: hunter2}",
            "line 14: mounts./data.options.rot: there is no such setting; did you mean root?",
        ),
        ("{root: data}", "{root: none}", "line 14: mounts./data.options.root: "),
        ("{root: data}", "{root: *hunter2}", "line 14: this is not valid YAML"),
        ("writers:", "writer:", "line 15: mounts./data.writer: there is no such setting; did you mean writers?"),
        ("[atlas, 1000]", "[*]", 'in quotes: "*"'),
        ("[atlas, 1000]", "&a [*a]", "line 15: aliases make the settings endless"),
        ("1.5 TiB", "much", "line 17: spaces[0].size: 'much' is not a size"),
        ("mount: /data/", "mount: /other", "line 17: spaces[0].mount: give one of the mounts: /data"),
        ("TiB", "TiB, retention: CUSTODIAL", "line 17: spaces[0].retention: /data offers REPLICA/ONLINE"),
        (GOOD, "", "there are no settings here"),
    ],
)
def test_a_fault_is_reported_with_its_key_line_and_fix(path, old, new, expected):
    path.write_text(GOOD.replace(old, new))
    result = check(path)
    assert (result.exit_code, type(result.exception)) == (1, SystemExit)
    assert expected in result.output
    assert "hunter2" not in result.output


def test_every_fault_is_reported_at_once(path):
    path.write_text(GOOD.replace("host:", "hots:").replace("root:", "rot:").replace("1.5 TiB", "much"))
    with pytest.raises(ConfigError) as caught:
        load_config(path)
    assert len(str(caught.value).splitlines()) == 5


def test_a_reload_takes_up_only_what_needs_no_restart(path):
    old = load_config(path).settings
    edited = GOOD.replace("hostkey.pem", "other.pem\n  admins: [boss]").replace("[atlas, 1000]", "[cms]")
    path.write_text(edited + "copy: {secret: sixteen-letters-or-more, allow_networks: [10.0.0.0/8]}\n")
    new = load_config(path).settings
    now = reloaded(old, new)
    assert (now.security.admins, now.mounts["/data"].writers, len(now.copies.allow_networks)) == (
        ("boss",),
        ("cms",),
        1,
    )
    assert (now.security.host_key, now.copies.secret) == (old.security.host_key, None)
    assert needing_restart(old, new) == ["security.host_key", "copy.secret"]


def test_check_passes_and_changes_nothing(path):
    before = set(path.parent.rglob("*"))
    assert (check(path).exit_code, set(path.parent.rglob("*"))) == (0, before)
    assert "cannot read" in check(path.with_name("none.yaml")).output


def test_serve_names_a_port_that_is_taken(tmp_path):
    gateway = RunningGateway(tmp_path)
    with socket.create_server(("127.0.0.1", gateway.ports["https"])):
        done = subprocess.run(
            [sys.executable, "-m", "srmgw", "serve", "-c", gateway.config], capture_output=True, text=True
        )
    assert (done.returncode, "listen.https: cannot listen" in done.stderr) == (1, True)
