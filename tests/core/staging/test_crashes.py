"""A real gateway is killed in the middle of its tape work."""

import os
import signal
from contextlib import suppress

from tests.support.gateway import RunningGateway
from tests.support.hsm import ScriptedTape
from tests.support.srm import code, codes
from tests.support.tape import content, drop_from_disk, locality, store_on_tape
from tests.support.waiting import eventually


def test_kill_during_migration_recall_and_an_open_put(tmp_path):
    hsm = ScriptedTape(tmp_path)
    mount = {"backend": "hsm_command", "options": hsm.options(cache_size=1000), "writers": ["atlas"]}
    with RunningGateway(tmp_path, mounts={"/tape": mount}) as gateway:
        srm, hung = gateway.srm(), [hsm.directory / verb for verb in ("archive", "recall")]
        store_on_tape(srm, "/tape/old")
        hsm.inject("archive", 'head -c 9 "$file" > "$STORE/tape/$key"; echo $$ > "$STORE/archive"; exec sleep 100')
        hsm.inject("recall", 'echo half > "$file"; echo $$ > "$STORE/recall"; exec sleep 100')
        try:
            srm.store("/tape/new", content("/tape/new"))
            recall, put = srm.bring_online("/tape/old"), srm.put("/tape/open", size=100)
            srm.upload(put.file_statuses[0].transfer_url, content("/tape/open"))
            eventually(lambda: all(path.exists() and path.read_text() for path in hung))
            gateway.kill()
        finally:
            for path in filter(os.path.exists, hung):
                with suppress(ProcessLookupError):
                    os.kill(int(path.read_text()), signal.SIGKILL)
        for verb in ("archive", "recall"):
            hsm.inject(verb, None)
        gateway.start()

        assert codes(srm.put_done("/tape/open", request_token=put.request_token)) == "SUCCESS / SUCCESS"
        eventually(lambda: code(srm.poll(recall)) == "SUCCESS")
        paths = ["/tape/old", "/tape/new", "/tape/open"]
        eventually(lambda: {locality(srm, path) for path in paths} == {"ONLINE_AND_NEARLINE"})
        assert [srm.fetch(path) for path in paths] == list(map(content, paths))
        assert sorted(path.read_bytes() for path in hsm.tape.iterdir()) == sorted(map(content, paths))
        drop_from_disk(srm, *paths)
        eventually(
            lambda: b'"cache_used":0,"cache_promised":0' in gateway.https("GET", "/_srmgw/api/tape", user="alice").data
        )
        assert not [*hsm.root.glob("cache/*/*"), *hsm.root.glob("work/*")]


def test_an_eviction_that_was_cut_short_is_finished(tape, monkeypatch):
    """The process dies with the catalogue changed, the bytes still there and the path locked."""

    class Killed(BaseException):
        pass

    def die(*_):
        raise Killed

    tape.alice.store("/tape/a", content("/tape/a"))
    tape.site.settle()
    with monkeypatch.context() as patch, suppress(Killed):
        patch.setattr("srmgw_hsm_cache.disk.Disk.remove", die)
        tape.site.gateway.releases._evict(tape.site.gateway.mounts.named("/tape"), ["/tape/a"])
    assert list(tape.library.root.glob("cache/*/*"))
    tape.site.restart()
    tape.assert_books_balance()
    request = tape.alice.bring_online("/tape/a")
    tape.until(lambda: code(tape.alice.poll(request)) == "SUCCESS")
    assert tape.alice.fetch("/tape/a") == content("/tape/a")
