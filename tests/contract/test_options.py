from pathlib import Path

import pytest
from pydantic import ValidationError

from srmgw.contract import LocalPath, Options, Secret, Size


class Example(Options):
    size: Size = 0
    path: LocalPath | None = None
    secret: Secret | None = None


def parse(base=Path("/etc/srmgw"), **values):
    return Example.model_validate(values, context={"base_dir": base})


@pytest.mark.parametrize(
    ("text", "size"), [(7, 7), ("7", 7), ("100 TB", 10**14), ("64MiB", 2**26), ("1.5 kib", 1536), ("0.1 GB", 10**8)]
)
def test_sizes(text, size):
    assert parse(size=text).size == size


@pytest.mark.parametrize("text", [True, -1, "-1", "", "ten", "1 XB", "1,5 GB", "9 EiB", 1.5])
def test_what_is_not_a_size_is_refused(text):
    with pytest.raises(ValidationError):
        parse(size=text)


def test_paths_start_beside_the_settings():
    assert (parse(path="data").path, parse(path="/data").path) == (Path("/etc/srmgw/data"), Path("/data"))


def test_a_secret_comes_from_the_text_a_file_or_the_environment(tmp_path, monkeypatch):
    (tmp_path / "key").write_bytes(b"\xef\xbb\xbfhunter2\r\n")
    monkeypatch.setenv("KEY", "hunter2")
    for given in ("hunter2", {"file": "key"}, {"env": "KEY"}):
        options = parse(tmp_path, secret=given)
        assert options.secret.get_secret_value() == "hunter2"
        assert "hunter2" not in f"{options!r} {options.model_dump_json()}"


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"secret": {"env": "SRMGW_UNSET"}}, "SRMGW_UNSET is not set"),
        ({"secret": {"file": "missing"}}, "cannot read"),
        ({"secret": {"file": "utf16"}}, "not UTF-8"),
        ({"secret": {"value": "hunter2"}}, "file: PATH"),
        ({"secret": ["hunter2"]}, "string"),
        ({"secrte": "hunter2"}, "secrte"),
    ],
)
def test_a_bad_secret_names_the_cause_and_not_the_value(tmp_path, values, cause):
    (tmp_path / "utf16").write_text("hunter2", encoding="utf-16")
    with pytest.raises(ValidationError, match=cause) as raised:
        parse(tmp_path, **values)
    assert "hunter2" not in str(raised.value)
