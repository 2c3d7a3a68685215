"""The dashboard of a running gateway, in Chromium and on the wire."""

import json
import shutil
from urllib.parse import quote

import pytest
from selenium.webdriver import Keys

from srmgw.protocol.http.messages import Response
from tests.support.browser import Browser
from tests.support.gateway import RunningGateway
from tests.support.https import serving
from tests.support.site import posix_mount
from tests.support.tape import store_on_tape, tape_settings
from tests.support.waiting import eventually

OWN_PAGE = {"X-Srmgw-Page": "1"}
MARKUP = "<img src=x onerror=window.ran=1>\"'&amp; #?%20é.html"


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    directory = tmp_path_factory.mktemp("dashboard")
    settings = tape_settings(directory)
    elements = {
        name: {"backend": "posix", "options": posix_mount(directory / name)["options"]} for name in ("e1", "e2")
    }
    replicated = {"backend": "replicated", "options": {"replicas": 2, "elements": elements}, "writers": ["atlas"]}
    settings["mounts"] |= {"/safe": replicated, "/broken": {**posix_mount(directory / "broken"), "readers": []}}
    with RunningGateway(directory, **settings) as gateway:
        shutil.rmtree(directory / "broken")
        yield gateway


@pytest.fixture(scope="module")
def chromium(gateway):
    with Browser(gateway.directory, gateway.pki.host_cert) as browser:
        yield browser


@pytest.fixture
def browser(chromium):
    chromium.errors()
    yield chromium
    assert chromium.errors() == []


def link(gateway, user=None, headers=None):
    return json.loads(gateway.https("POST", "/_srmgw/api/session/links", headers=headers, user=user).data)["url"]


def cookie(gateway, url):
    body = json.dumps({"code": url.partition("=")[2]})
    return gateway.https("POST", "/_srmgw/api/session", body, OWN_PAGE).headers["Set-Cookie"]


def sign_in(browser, gateway, user, page=""):
    browser.open(link(gateway, user))
    browser.sees(user, "#account")
    if page:
        browser.run("location.hash = arguments[0]", page)


def test_a_link_works_once_and_signing_out_ends_the_session(browser, gateway):
    url = link(gateway, "alice")
    browser.open(url)
    browser.sees("alice", "#account")
    assert (browser.driver.current_url, browser.text("nav")) == (gateway.url("/_srmgw/"), "Files")
    assert browser.run("return document.cookie") == ""
    (kept,) = browser.driver.get_cookies()
    browser.press("Sign out")
    browser.sees("srmgw dashboard")
    assert gateway.https("GET", "/data", headers={"Cookie": f"{kept['name']}={kept['value']}"}).status == 401
    browser.open(url)
    browser.sees("the link has been used")


def test_a_user_uploads_downloads_and_deletes_and_names_stay_text(browser, gateway, tmp_path):
    source, content = tmp_path / MARKUP, b"<script>window.ran = 1</script>" * 5000
    source.write_bytes(content)
    sign_in(browser, gateway, "alice", "files/data")
    browser.press("New folder")
    browser.find("dialog[open] input").send_keys(f"d{MARKUP}", Keys.ENTER)
    browser.press(f"d{MARKUP}")
    browser.sees("There is nothing here")
    assert browser.text("h1").endswith(MARKUP)
    browser.find("input[type=file]").send_keys(str(source))
    browser.sees("stored")
    stored = gateway.data / f"d{MARKUP}" / MARKUP
    assert stored.read_bytes() == content

    source.write_bytes(content + b"!")
    browser.find("input[type=file]").send_keys(str(source))
    browser.press("Replace")
    eventually(lambda: stored.read_bytes() == content + b"!")
    eventually(lambda: browser.text().count("stored") == 2)
    browser.press("Download")
    eventually(lambda: [path.read_bytes() for path in browser.downloads.glob("*.html")] == [content + b"!"])
    browser.press(MARKUP)
    browser.sees("adler32", "dialog")
    assert browser.run("return [window.ran, document.querySelectorAll('main img, dialog img').length]") == [None, 0]
    browser.press("Close")
    browser.press(f"Delete {MARKUP}")
    browser.press("Delete")
    eventually(lambda: not stored.exists())


def test_a_stored_file_is_never_a_page_or_a_script(browser, gateway):
    (gateway.data / "page.html").write_text("<title>rendered</title>")
    (gateway.data / "code.js").write_text("window.ran = 1")
    sign_in(browser, gateway, "alice")
    imported = "import('/data/code.js').then(() => 'ran', () => 'refused').then(arguments[0])"
    assert browser.driver.execute_async_script(imported) == "refused"
    assert "MIME type" in browser.errors()[0]
    browser.run("location.href = '/data/page.html'")
    eventually((browser.downloads / "page.html").exists)
    assert browser.driver.title != "rendered"


def test_a_file_on_tape_is_staged_by_keyboard_and_replicas_show(browser, gateway):
    alice = gateway.srm()
    store_on_tape(alice, "/tape/raw")
    alice.store("/safe/twice")
    sign_in(browser, gateway, "bob", "files/tape")
    browser.sees("Stage")
    assert "Download" not in browser.text()
    eventually(lambda: browser.keys(Keys.TAB) or browser.run("return document.activeElement.ariaLabel") == "Stage raw")
    browser.keys(Keys.ENTER)
    browser.sees("disk and tape")
    browser.sees("Download")
    browser.run("location.hash = 'files/safe'")
    browser.sees("diske1e2")


def test_a_reader_pages_and_filters_and_is_offered_no_change(browser, gateway):
    (gateway.data / "many").mkdir()
    for number in range(205):
        (gateway.data / f"many/f{number:03}").touch()
    sign_in(browser, gateway, "carol", "files/data/many")
    browser.press("Next")
    browser.sees("201 to 205 of 205")
    assert not {"Upload", "Delete", "f199"} & set(browser.text().split())
    browser.find("input[type=search]").send_keys("F077")
    browser.sees("f077")
    browser.run("location.hash = 'files/safe'")
    browser.sees("carol is not among the readers of /safe")


def test_an_admin_sees_a_transfer_a_failure_and_the_storage(browser, gateway):
    source = gateway.directory / "source"
    source.write_bytes(bytes(2_000_000))
    gateway.clients().gfal("copy", source.as_uri(), gateway.surl("/data/by-gfal"))
    gateway.https("PUT", f"/data/{quote(MARKUP)}", b"x", user="carol")
    sign_in(browser, gateway, "root")
    for text, card in (
        ("kB/s", "Throughput"),
        (f"/data/{MARKUP}", "Recent failures"),
        ("carol is not among the writers of /data", "Recent failures"),
        ("T1D0", "Spaces"),
        ("Queued files", "Tape of /tape"),
        ("e2", "Replicas of /safe"),
        ("down", "Mounts"),
    ):
        browser.sees(text, f"[aria-label='{card}']")
    uploaded = json.loads(gateway.https("GET", "/_srmgw/api/admin/overview", user="root").data)["history"]["uploaded"]
    assert sum(uploaded) >= 2_000_000
    browser.run("document.querySelector('.chart svg').focus()")
    browser.keys(Keys.ARROW_LEFT)
    browser.sees("B/s", ".legend")
    backgrounds = set()
    for scheme in ("dark", "light"):
        browser.prefer(scheme)
        backgrounds.add(browser.run("return getComputedStyle(document.body).backgroundColor"))
    assert len(backgrounds) == 2
    loaded = browser.run("return performance.getEntriesByType('resource').map((one) => one.name)")
    assert {url.startswith(gateway.url("/_srmgw/")) for url in loaded} == {True}

    put = gateway.srm().put("/data/stuck")
    browser.press("Activity")
    browser.press(f"Abort request {put.request_token}")
    browser.press("Abort")
    eventually(lambda: gateway.srm().poll(put).return_status.status_code == "SRM_ABORTED")
    browser.press("Failures")
    browser.find("input[type=search]").send_keys("no such words")
    browser.sees("No failure matches")
    assert browser.run("return window.ran") is None


def test_a_page_of_another_origin_changes_nothing(chromium, gateway):
    """Another port of the same host is the same site, so the browser does send the cookie."""
    sign_in(chromium, gateway, "root")
    forge = """
        const [api, done] = arguments;
        const body = JSON.stringify({ name: "alice" });
        const ways = [{ mode: "no-cors" }, { headers: { "X-Srmgw-Page": "1" } }];
        const sent = ways.map((way) => fetch(api, { method: "POST", body, credentials: "include", ...way }));
        Promise.allSettled(sent).then(() => done());
    """
    page = Response(200, {"Content-Type": "text/html", "Content-Security-Policy": "default-src *"}, b"<p>other")
    with serving(lambda request: page) as other:
        chromium.open(other.url)
        chromium.driver.execute_async_script(forge, gateway.url("/_srmgw/api/admin/bans"))
    eventually(lambda: "op=POST path=/_srmgw/api/admin/bans result=403" in gateway.log)
    assert json.loads(gateway.https("GET", "/_srmgw/api/admin/bans", user="root").data) == {"bans": []}


def test_a_cookie_alone_changes_nothing(gateway):
    given = cookie(gateway, link(gateway, "alice"))
    assert given.endswith("; Path=/; Secure; HttpOnly; SameSite=Strict")
    session = {"Cookie": f"other=1; {given.partition(';')[0]}"}

    def status(headers):
        return gateway.https("MKCOL", "/data/forged", headers=session | headers).status

    assert status({}) == status(OWN_PAGE | {"Origin": "https://other.example"}) == 403
    assert status(OWN_PAGE | {"Sec-Fetch-Site": "same-site"}) == 403
    assert status(OWN_PAGE) == 201
    assert gateway.https("POST", "/_srmgw/api/session", json.dumps({"code": "x"})).status == 403
    assert gateway.https("GET", "/_srmgw/api/admin/overview", headers=session).status == 403


def test_a_session_has_no_more_rights_than_the_token_that_made_it(gateway):
    (gateway.data / "granted").mkdir()
    asked = {"Content-Type": "application/macaroon-request"}
    macaroon = json.loads(gateway.https("POST", "/data/granted", b"{}", asked, "root").data)["macaroon"]
    session = {"Cookie": cookie(gateway, link(gateway, None, {"Authorization": f"Bearer {macaroon}"})).split(";")[0]}
    paths = ("browse?path=/data/granted", "browse?path=/data", "admin/overview")
    assert [gateway.https("GET", f"/_srmgw/api/{path}", headers=session).status for path in paths] == [200, 403, 403]
