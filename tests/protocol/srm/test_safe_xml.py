import pytest
from hypothesis import given
from hypothesis import strategies as st

from srmgw.protocol.safe_xml import BadXml, escape, parse

DTD = '<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>'
REFUSED = {
    "empty": (b"", "malformed"),
    "unclosed": (b"<a>", "malformed"),
    "invalid UTF-8": (b"<a>\xff</a>", "malformed"),
    "undeclared entity": (b"<a>&e;</a>", "malformed"),
    "deep": (b"<a>" * 300 + b"</a>" * 300, "depth"),
    "DTD": (DTD.encode(), "DTD"),
    "DTD after a prolog": (f'\ufeff<?xml version="1.0"?>\n<!-- <a> --><?pi ?> {DTD}'.encode(), "DTD"),
    "DTD in UTF-16": (DTD.encode("utf-16"), "DTD"),
    "DTD in UTF-16 with no mark": (f'<?xml version="1.0" encoding="UTF-16"?>{DTD}'.encode("utf-16-le"), "malformed"),
    "DTD in UTF-32": (DTD.encode("utf-32"), "malformed"),
    "external DTD": (b'<!DOCTYPE a SYSTEM "absent.dtd"><a/>', "DTD"),
    "UTF-7": (b'<?xml version="1.0" encoding="UTF-7"?>+ADw-a/>', "not supported"),
    "large": (b"<a>" + b" " * 100_000 + b"</a>", "larger than 100000 bytes"),
    "many elements": (b"<a>" + b"<b/>" * 1000 + b"</a>", "more than 1000 elements"),
    "many attributes": (b"<a" + b"".join(b' a%d=""' % n for n in range(5001)) + b"/>", "5000 attributes"),
    "long namespace": (b"<a xmlns:b = '" + b"u" * 600 + b"'/>", "namespace is longer"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refused(case):
    data, cause = REFUSED[case]
    with pytest.raises(BadXml, match=cause):
        parse(data, max_bytes=100_000, max_elements=1000)
    assert parse(b"<next/>").tag == "next"


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16", "ISO-8859-1"])
def test_text_comes_whole_in_each_encoding(encoding):
    document = f'<?xml version="1.0" encoding="{encoding}"?><a>é<!-- c --><?pi?><![CDATA[<!DOCTYPE]]>&#x65E5;</a>'
    root = parse(document.encode(encoding))
    assert (root.text, len(root)) == ("é<!DOCTYPE日", 0)


@given(st.text(st.characters() | st.sampled_from("\x00\x01\r\n\t\ud800\udcff\uffff<&\"'>]"), min_size=1))
def test_escaped_text_is_well_formed_and_keeps_all_that_xml_can_hold(text):
    def kept(c):
        return c in "\t\n\r" or " " <= c < "\ud800" or "\ue000" <= c < "\ufffe" or c > "\uffff"

    root = parse(f'<a b="{escape(text)}">{escape(text)}</a>'.encode())
    assert root.text == root.get("b") == "".join(c if kept(c) else "\ufffd" for c in text)
