import json
import os
import subprocess
import sys
import zipfile

import pytest
from click.testing import CliRunner

from srmgw.cli.plugins import plugins
from tests.support.gateway import RunningGateway


def run(*arguments):
    return CliRunner().invoke(plugins, list(map(str, arguments)), env={"COLUMNS": "200"})


@pytest.fixture
def without_boto3(monkeypatch):
    monkeypatch.setitem(sys.modules, "srmgw_s3.backend", None)


def test_the_table_has_capabilities_options_and_failures(without_boto3):
    result = run()
    lines = [" ".join(line.split()) for line in result.output.splitlines()]
    assert result.exit_code == 0
    at = lines.index("posix A directory on a local or network file system.")
    assert lines[at + 1] == "Capabilities: Bulk, DirectTransfer, Linking, NativeCopy, UploadListing, Usage"
    assert lines[at + 3] == "root required The directory to serve."
    assert "install the extra srmgw[s3]" in result.output


def test_json_has_the_same(without_boto3):
    listed = json.loads(run("--json").output)
    assert "Usage" in listed["backends"]["posix"]["capabilities"]
    assert listed["backends"]["posix"]["options"]["required"] == ["root"]
    assert "srmgw[s3]" in listed["failures"]["s3"]


def python(directory, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=directory, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A new plugin's source. Child processes find the wheel built from it."""
    monkeypatch.chdir(tmp_path)
    assert run("new", "my_store").exit_code == 0
    directory = tmp_path / "srmgw-my-store"
    python(directory, "-m", "hatchling", "build", "--target", "wheel")
    with zipfile.ZipFile(next(directory.glob("dist/*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
    return directory


def test_a_new_plugin_is_short_and_passes_the_suite(project, tmp_path):
    assert len((project / "srmgw_my_store/backend.py").read_text().splitlines()) < 100
    summary = python(project, "-P", "-m", "pytest", "-q", f"--basetemp={tmp_path / 'inner'}").splitlines()[-1]
    assert int(summary.split()[0]) > 50
    assert summary.split()[1] == "passed"


def test_a_new_plugin_serves_gfal_copy(project, tmp_path):
    source, root = project / "README.md", tmp_path / "root"
    root.mkdir()
    mount = {"backend": "my_store", "options": {"root": "root"}, "writers": ["atlas"]}
    with RunningGateway(tmp_path, mounts={"/mine": mount}) as gateway:
        gateway.clients().gfal("copy", "-K", "ADLER32", source, gateway.surl("/mine/file"))
        gateway.clients().gfal("copy", gateway.surl("/mine/file"), tmp_path / "back")
    assert (root / "file").read_bytes() == (tmp_path / "back").read_bytes() == source.read_bytes()


@pytest.mark.parametrize("name", ["My", "my-store", "1st", "../up", "a_", "", "a" * 41, "posix"])
def test_a_bad_name_writes_nothing(tmp_path, name):
    result = run("new", name, "--dir", tmp_path)
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert "NAME" in result.output


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "README.md").write_text("mine")
    assert "not empty" in run("new", "store", "--dir", tmp_path).output
    assert "cannot write" in run("new", "store", "--dir", tmp_path / "README.md").output
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
