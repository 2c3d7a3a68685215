"""One client asks the same things of the same files through each door, and gets the same answers."""

import json

import pytest

from tests.support.gateway import RunningGateway

DOORS = ("srm", "https", "gridftp")
DENIED, MISSING, DONE = "EACCES", "ENOENT", "done"

# What is asked, then the answers to alice (a writer), carol (a reader) and dave (mapped, with no rights).
TABLE = [
    ("size", "shared", 1, 1, DENIED),
    ("size", "missing", MISSING, MISSING, DENIED),
    ("checksum", "shared", "00620062", "00620062", DENIED),
    ("download", "shared", "a", "a", DENIED),
    ("download", "private", DENIED, DENIED, DENIED),
    ("list", "directory", ["child"], ["child"], DENIED),
    ("upload", "new", DONE, DENIED, DENIED),
    ("mkdir", "made", DONE, DENIED, DENIED),
    ("rename", "movable", DONE, DENIED, DENIED),
    ("delete", "private", DENIED, DENIED, DENIED),
    ("delete", "shared", DONE, DENIED, DENIED),
]

SCRIPT = """
import errno, json, pathlib
top, questions = sys.argv[1], json.loads(sys.argv[2])
local = pathlib.Path("local").absolute()

def answer(verb, url, tries=10):
    try:
        return calls[verb](url) or "done"
    except gfal2.GError as error:
        # Now and then gfal2 reads or writes on after a refusal has arrived, and reports that in place of the refusal.
        if tries and "GLOBUS_FTP_CLIENT_IDLE not allowed" in error.message:
            return answer(verb, url, tries - 1)
        print(verb, url, error, file=sys.stderr)
        # gfal2 has several codes for a 403: an upload's is EEXIST.
        return "EACCES" if "HTTP 403" in error.message else errno.errorcode[error.code]

def download(url):
    local.unlink(missing_ok=True)
    context.filecopy(url, local.as_uri())
    return local.read_text()

def upload(url):
    local.write_text("new")
    context.filecopy(local.as_uri(), url)

calls = {
    "size": lambda url: context.stat(url).st_size,
    "checksum": lambda url: context.checksum(url, "ADLER32"),
    "list": context.listdir,
    "mkdir": lambda url: context.mkdir(url, 0o755),
    "rename": lambda url: context.rename(url, url + "-moved"),
    "delete": context.unlink,
    "download": download,
    "upload": upload,
}
print(json.dumps([answer(verb, top + "/" + name) for verb, name in questions]))
"""


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with RunningGateway(tmp_path_factory.mktemp("site"), doors=DOORS) as gateway:
        yield gateway


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize(("column", "user"), [(2, "alice"), (3, "carol"), (4, "dave")])
def test_every_door_gives_the_same_answers(gateway, door, column, user):
    top, stored, bob = f"/data/{door}-{user}", gateway.data / f"{door}-{user}", gateway.srm("bob")
    (stored / "directory/child").mkdir(parents=True)
    for name in "shared", "movable":
        (stored / name).write_text("a")
    bob.store(f"{top}/private")
    bob.chmod(f"{top}/private", other="NONE", groups={"atlas": "NONE"})

    url = {"srm": gateway.surl, "https": gateway.url, "gridftp": gateway.gsiftp}[door](top)
    done = gateway.clients(user).gfal_python(SCRIPT, url, json.dumps([row[:2] for row in TABLE]))

    answers = [(*row[:2], answer) for row, answer in zip(TABLE, json.loads(done.stdout), strict=True)]
    assert answers == [(*row[:2], row[column]) for row in TABLE], done.stderr
    left = {"new", "made", "movable-moved"} if user == "alice" else {"shared", "movable"}
    assert {path.name for path in stored.iterdir()} == left | {"directory", "private"}
