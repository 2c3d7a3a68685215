"""A token issuer for tests."""

import json
import time
import uuid

import jwt
from cryptography.hazmat.primitives.asymmetric import ec

from tests.support.pki import reused_key

AUDIENCE = "https://se.example.org"


class Issuer:
    def __init__(self, url="https://issuer.invalid"):
        self.url = url
        self.keys = {"ec": ec.generate_private_key(ec.SECP256R1()), "rsa": reused_key("token")}

    def key_set(self):
        algorithms = jwt.algorithms.get_default_algorithms()
        return {
            "keys": [
                algorithms[_algorithm(key)].to_jwk(key.public_key(), as_dict=True) | {"kid": kid}
                for kid, key in self.keys.items()
            ]
        }

    def settings(self, directory, **settings):
        """An entry for `security.issuers`, with the keys in a file."""
        key_file = directory / "issuer-keys.json"
        key_file.write_text(json.dumps(self.key_set()))
        return {"issuer": self.url, "audiences": [AUDIENCE], "key_file": str(key_file)} | settings

    def token(self, scope=None, kid="ec", key=None, **changes):
        """A WLCG token. A claim set to None is left out; `wlcg_x` stands for `wlcg.x`."""
        now = int(time.time())
        claims = {"iss": self.url, "sub": "someone", "aud": AUDIENCE, "iat": now, "exp": now + 1200, "scope": scope}
        claims |= {"jti": uuid.uuid4().hex, "wlcg.ver": "1.0"}
        claims |= {name.replace("wlcg_", "wlcg."): value for name, value in changes.items()}
        key = key or self.keys[kid]
        present = {name: value for name, value in claims.items() if value is not None}
        return jwt.encode(present, key, _algorithm(key), headers={"kid": kid})


def _algorithm(key):
    return "ES256" if isinstance(key, ec.EllipticCurvePrivateKey) else "RS256"
