"""`srmgw`, leaving a traceback in its log for every status code that the specification does not permit."""

import traceback

from srmgw.cli.main import main
from srmgw.protocol.srm import codec, permitted

encode = codec.encode_response


def encode_checked(response):
    try:
        assert not (found := permitted.violations(response)), list(map(str, found))
    except AssertionError:
        traceback.print_exc()
    return encode(response)


if __name__ == "__main__":
    codec.encode_response = encode_checked
    main(prog_name="srmgw")
