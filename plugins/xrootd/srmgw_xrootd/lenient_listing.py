"""A program that lists a directory in which some name is not UTF-8.

The bindings decode every name strictly, and fail the whole listing. The only way round is to change what "strict"
means, which needs a process of its own. Reads [url, path, timeout] and prints the names, both as JSON.
"""

import codecs
import json
import sys
from typing import Any

from XRootD import client


def main() -> None:
    bindings: Any = client
    url, path, timeout = json.load(sys.stdin.buffer)
    codecs.register_error("strict", codecs.lookup_error("surrogateescape"))
    status, listing = bindings.FileSystem(url).dirlist(path, timeout=timeout)
    if not status.ok:
        sys.exit(1)
    json.dump([entry.name for entry in listing], sys.stdout)


if __name__ == "__main__":
    main()
