"""Globus' HASH.signing_policy files, which keep each CA to the names that it was accredited for."""

import re
import shlex

from srmgw.core.dn import canonical_dn

Policy = dict[str, re.Pattern[str]]
"""For the lower-case DN of a CA, the subjects that it may sign."""


def parse_signing_policy(content: bytes) -> Policy:
    globs: dict[str, list[str]] = {}
    current = None
    words = iter(shlex.split(content.decode("utf-8-sig", errors="surrogateescape"), comments=True))
    for keyword, _, value in zip(words, words, words, strict=False):
        if keyword == "access_id_CA":
            current = globs.setdefault(canonical_dn(value).lower(), [])
        elif keyword == "cond_subjects" and current is not None:
            current += re.findall(r'"([^"]*)"', value) or [value]
        elif keyword not in ("pos_rights", "neg_rights"):
            raise ValueError(f"{keyword!r} has no place in a signing policy")
    if not globs or not all(globs.values()):
        raise ValueError("a signing policy needs access_id_CA, followed by cond_subjects")
    return {issuer: re.compile("|".join(map(_regex, names)), re.IGNORECASE) for issuer, names in globs.items()}


def _regex(glob: str) -> str:
    if re.match(r"/\w+=", glob):
        glob = canonical_dn(glob)
    return re.escape(glob).replace(r"\*", ".*").replace(r"\?", ".")
