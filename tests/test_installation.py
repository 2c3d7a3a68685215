"""srmgw as a new user gets it: installed outside the checkout, and started with `srmgw demo`."""

import os
import signal
import subprocess
import sys
import sysconfig
import venv

import pytest
from click.testing import CliRunner

from srmgw.cli.main import main
from tests.support.clients import Clients
from tests.support.gateway import CHECKOUT
from tests.support.needs import need_program


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def from_a_wheel(scratch):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", scratch, CHECKOUT)
    return next(scratch.glob("*.whl"))


def from_a_git_url(scratch):
    """A repository of the working tree, so that changes are tested before they are committed."""
    git = [need_program("git"), "--git-dir", scratch / "srmgw.git", "--work-tree", CHECKOUT]
    run(git[0], "init", "--quiet", "--bare", scratch / "srmgw.git")
    run(*git, "add", "--all")
    run(*git, "-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "--quiet", "--message", "All")
    return f"git+file://{scratch}/srmgw.git"


def install(requirement, home):
    """Dependencies are borrowed from this environment, so that no package index is needed. The checkout is not."""
    venv.create(home)
    python = home / "bin/python"
    libraries = run(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip()
    with open(f"{libraries}/borrowed.pth", "w") as file:
        print(sysconfig.get_path("purelib"), file=file)
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed", "--no-compile"]
    run(python, "-m", "pip", "install", *offline, requirement, cwd=home)
    assert run(python, "-c", "import srmgw_posix; print(srmgw_posix.__file__)", cwd=home).startswith(libraries)


@pytest.mark.parametrize("source", [from_a_wheel, from_a_git_url])
def test_the_demo_runs_and_its_commands_work(tmp_path, source):
    need_program("gfal-copy")
    install(source(tmp_path), tmp_path / "venv")
    home = tmp_path / "a demo"
    command = [tmp_path / "venv/bin/srmgw", "demo", "--dir", home]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as demo:
        try:
            said = []
            for line in demo.stdout:
                said.append(line)
                if line.startswith("Serving"):
                    break
            assert "verified it: adler32 3ecf0651" in "".join(said)
            shell = Clients(tmp_path, "none", "none")
            outputs = [shell.run("sh", "-c", line).stdout for line in said if line.startswith("  ")]
        finally:
            demo.send_signal(signal.SIGINT)
    assert (home / "data/copy.txt").read_text() == outputs[1] == "Hello from srmgw.\n"
    assert "copy.txt" in outputs[2]
    assert "/_srmgw/" in outputs[3]
    assert demo.returncode == 0


def test_the_demo_overwrites_no_directory_of_another(tmp_path):
    (tmp_path / "hostkey.pem").write_text("precious")
    result = CliRunner().invoke(main, ["demo", "--dir", str(tmp_path)])
    assert (result.exit_code, os.listdir(tmp_path)) == (1, ["hostkey.pem"])
    assert "new or empty directory" in result.output
