import pytest
from pydantic import BaseModel

from srmgw.protocol.http.errors import HttpError
from srmgw.protocol.http.json_bodies import read_json, read_query
from srmgw.protocol.http.messages import Request, Response
from srmgw.protocol.http.router import Router


def answer(method, path, headers=None):
    router = Router()
    router.add("GET", "/api/things/{id}", lambda request: Response(201, dict(request.params)))
    router.add("POST", "/api/tree/{rest*}", lambda request: Response(202, dict(request.params)))
    router.reserve("/api")
    for verb in "GET", "PUT":
        router.add_namespace(verb, lambda request: Response(203))
    try:
        response = router(Request(method, path, {}, headers or {}, None))
    except HttpError as error:
        response = error
    return response.status, response.headers


@pytest.mark.parametrize(
    ("method", "path", "expected"),
    [
        ("GET", "//api/things//7/", (201, {"id": "7"})),
        ("HEAD", "/api/things/7", (201, {"id": "7"})),
        ("POST", "/api/tree/a/b", (202, {"rest": "a/b"})),
        ("POST", "/api/tree", (202, {"rest": ""})),
        ("PUT", "/api/things/7", (405, {"Allow": "GET, HEAD, OPTIONS"})),
        ("PUT", "/api/other", (404, {})),
        ("PUT", "/apiary", (203, {})),
        ("OPTIONS", "/apiary", (200, {"Allow": "GET, HEAD, OPTIONS, PUT"})),
    ],
)
def test_routes(method, path, expected):
    assert answer(method, path) == expected


@pytest.mark.parametrize(
    ("method", "headers", "status"),
    [
        ("PUT", {"origin": "https://elsewhere.example", "host": "se.example"}, 403),
        ("PUT", {"origin": "null", "host": "se.example"}, 403),
        ("PUT", {"origin": "https://se.example", "host": "se.example"}, 203),
        ("PUT", {"sec-fetch-site": "same-site", "sec-fetch-dest": "document"}, 403),
        ("PUT", {"sec-fetch-site": "same-origin"}, 203),
        ("GET", {"sec-fetch-site": "cross-site", "sec-fetch-dest": "script"}, 403),
        ("GET", {"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}, 203),
    ],
)
def test_other_sites_may_only_link_here(method, headers, status):
    assert answer(method, "/file", headers)[0] == status


class Item(BaseModel):
    size: int


class Order(BaseModel):
    items: list[Item]


def posted(body):
    return Request("POST", "/", {}, {}, None, None, iter([body]))


@pytest.mark.parametrize(
    ("body", "status", "detail"),
    [
        (b'{"items": [{"size": 1}, {"size": "x"}]}', 400, "items[1].size: "),
        (b"", 400, "items: Field required"),
        (b"[" * 900, 400, "the body: Invalid JSON"),
        (b" " * 1001, 413, "larger than 1000 bytes"),
    ],
)
def test_a_bad_json_body_names_its_fault(body, status, detail):
    with pytest.raises(HttpError) as refused:
        read_json(posted(body), Order, limit=1000)
    assert refused.value.status == status
    assert detail in refused.value.detail


def test_good_bodies_and_queries():
    assert read_json(posted(b'\xef\xbb\xbf{"items": [{"size": 1}]}'), Order).items == [Item(size=1)]
    assert read_query(Request("GET", "/", {"size": "2"}, {}, None), Item).size == 2
