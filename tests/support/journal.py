"""Reads the journal's lines back."""

import json
import re

_FIELD = re.compile(r'(\w+)=("(?:[^"\\]|\\.)*"|[^ "]+)(?: |$)')


def parse(text):
    assert not _FIELD.sub("", text), text
    return {name: json.loads(value) if value[0] == '"' else value for name, value in _FIELD.findall(text)}


def lines_in(log):
    return [parse(text) for text in re.findall(r"^\S+ INFO (door=.*)\n", log, re.MULTILINE)]
