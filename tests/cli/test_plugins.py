import json
import os
import subprocess
import sys
import zipfile

import pytest
from click.testing import CliRunner

from srmgw.cli.plugins import plugins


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


def test_a_new_plugin_builds_is_found_and_passes_the_suite(tmp_path, monkeypatch):
    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    monkeypatch.chdir(tmp_path)
    assert run("new", "my_store").exit_code == 0
    project = tmp_path / "srmgw-my-store"
    assert len((project / "srmgw_my_store/backend.py").read_text().splitlines()) < 100
    monkeypatch.chdir(project)
    python("-m", "hatchling", "build", "--target", "wheel")
    with zipfile.ZipFile(next(project.glob("dist/*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    summary = python("-P", "-m", "pytest", "-q", f"--basetemp={tmp_path / 'inner'}").splitlines()[-1]
    assert int(summary.split()[0]) > 50
    assert summary.split()[1] == "passed"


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
