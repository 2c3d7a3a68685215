import pytest
from click.testing import CliRunner

from srmgw.cli import init
from srmgw.cli.main import main
from srmgw.config import load_config
from tests.support.pki import shared_pki


@pytest.fixture
def run(tmp_path, monkeypatch):
    """In a new directory, on a host whose certificates lie in the usual place."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(init, "GRID_SECURITY", shared_pki().directory)
    for variable in ("X509_HOST_CERT", "X509_HOST_KEY", "X509_CERT_DIR", "X509_VOMS_DIR", "GRIDMAP"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv("X509_USER_PROXY", str(shared_pki().proxy("alice", depth=2)))
    return lambda *words: CliRunner().invoke(main, words)


def test_what_init_writes_passes_check(run, tmp_path):
    for name in ("my: #data", "etc"):
        (tmp_path / name).mkdir()
    written = run("init", "posix", "root=my: #data", "file_mode=0640", "follow_symlinks=true", "-o", "etc/site.yaml")
    assert (written.exit_code, "To do" in written.output) == (0, False), written.output
    assert run("check", "--config", "etc/site.yaml").exit_code == 0
    settings = load_config(tmp_path / "etc/site.yaml").settings
    assert (settings.host, settings.users[0].dn) == ("localhost", shared_pki().dn("alice"))
    assert settings.mounts["/data"].options == {
        "root": f"{tmp_path}/my: #data",
        "file_mode": "0640",
        "follow_symlinks": True,
    }
    assert (settings.security.voms_dir, settings.security.gridmap) == (shared_pki().voms_dir, None)


@pytest.mark.parametrize(
    "words",
    [
        ["s3", "bucket=0123", "access_key=a", "secret_key={env: HOME}"],
        ["xrootd", "url=root://localhost//data"],
        ["hpss_sim", "root=tape", "cache_size=1 GB"],
        ["replicated", "elements={a: {backend: posix, options: {root: .}}, b: {backend: posix, options: {root: ..}}}"],
    ],
    ids=lambda words: words[0],
)
def test_other_backends(run, tmp_path, words):
    assert run("init", *words, "--admin", "CN=Bob,DC=org", "--mount", "/store").exit_code == 0
    settings = load_config(tmp_path / "srmgw.yaml").settings
    assert (settings.mounts["/store"].backend, settings.users[0].dn) == (words[0], "/DC=org/CN=Bob")
    assert (tmp_path / "srmgw.yaml").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["posx"], "did you mean 'posix'"), (["posix"], "root: Field required"), (["posix", "/srv"], "NAME=VALUE")],
)
def test_a_mistake_writes_nothing(run, tmp_path, words, cause):
    result = run("init", *words)
    assert (bool(result.exit_code), cause in result.output, list(tmp_path.iterdir())) == (True, True, [])


def test_an_existing_file_is_kept_and_what_is_missing_is_said(run, tmp_path, monkeypatch):
    monkeypatch.setattr(init, "GRID_SECURITY", tmp_path / "none")
    assert "To do: set security.host_key" in run("init", "posix", "root=.").output
    first = (tmp_path / "srmgw.yaml").read_text()
    assert run("init", "posix", "root=/").exit_code == 1
    assert (tmp_path / "srmgw.yaml").read_text() == first
