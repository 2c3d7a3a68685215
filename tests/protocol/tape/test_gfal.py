import pytest

from tests.support.srm import code
from tests.support.tape import content, locality, store_on_tape
from tests.support.waiting import eventually


@pytest.mark.parametrize("scheme", ["srm", "https"])
def test_the_tape_commands(gateway, library, scheme):
    path, gfal, srm = f"/tape/{scheme}", gateway.clients().gfal, gateway.srm()
    url = gateway.surl(path) if scheme == "srm" else gateway.url(path)

    def status():
        return gfal("xattr", url, "user.status").stdout.strip()

    library.set_down(True)
    srm.store(path, content(path))
    assert (gfal("archivepoll", url).stdout.split()[-1], status()) == ("QUEUED", "ONLINE")
    library.set_down(False)
    eventually(lambda: locality(srm, path) == "ONLINE_AND_NEARLINE")
    assert (gfal("archivepoll", url).stdout.split()[-1], status()) == ("READY", "ONLINE_AND_NEARLINE")
    srm.release_files(path, do_remove=True)
    assert status() == "NEARLINE"

    assert gfal("bringonline", "--polling-timeout", 60, url).stdout.split()[-1] == "READY"
    gateway.srm("bob").release_files(path, do_remove=True)
    assert locality(srm, path) == "ONLINE_AND_NEARLINE"
    if scheme == "https":
        gfal("evict", url)
    else:
        # Over SRM, gfal2 sends nothing unless it is given the token.
        gfal("evict", url, srm.get_request_tokens().request_tokens[-1].request_token)
        gateway.srm("bob").release_files(path, do_remove=True)
    assert locality(srm, path) == "NEARLINE"


def test_gfal_copy_fetches_a_file_that_is_only_on_tape(gateway, tmp_path):
    store_on_tape(gateway.srm(), "/tape/fetched", size=100_000)
    gateway.clients().gfal("copy", "-K", "ADLER32", gateway.surl("/tape/fetched"), tmp_path / "local")
    assert (tmp_path / "local").read_bytes() == content("/tape/fetched", 100_000)


BULK = """
import errno, time
urls = sys.argv[1:]
errors, token = context.bring_online(urls, [""] * len(urls), 3600, 3600, True)
assert not any(context.abort_bring_online(urls[-1:], token))
for _ in range(1200):
    errors = context.bring_online_poll(urls, token)
    if not any(error and error.code == errno.EAGAIN for error in errors):
        break
    time.sleep(0.05)
print(token, *(error.message if error else "ready" for error in errors), sep="\\n")
context.release(urls[0], token)
"""


def test_each_file_of_a_bulk_request_has_its_own_fate(gateway, library):
    srm, paths = gateway.srm(), ["/tape/a b+é%20", "/tape/unreadable", "/tape/missing", "/tape/cancelled"]
    store_on_tape(srm, *paths[:2], paths[3])
    library.set_unreadable("/unreadable", True)
    urls = [gateway.url(path) for path in ("/tape//a%20b%2B%C3%A9%2520", *paths[1:])]
    token, good, unreadable, missing, cancelled = gateway.clients().gfal_python(BULK, *urls).stdout.splitlines()
    assert (good, "unreadable on cartridge" in unreadable, "does not exist" in missing) == ("ready", True, True)
    # The cancellation may have come after the recall, and then released the file.
    assert cancelled == "ready" or "aborted" in cancelled
    assert code(srm.status_of_bring_online_request(request_token=token).file_statuses[0]) == "RELEASED"
