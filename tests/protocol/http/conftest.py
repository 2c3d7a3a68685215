import pytest

from srmgw.protocol.http.authentication import Authenticator
from srmgw.protocol.http.routes import build_router
from srmgw.protocol.security.tokens import IssuerSettings, TokenVerifier
from tests.support.https import serving
from tests.support.issuer import Issuer
from tests.support.site import LocalSite, site_settings


@pytest.fixture(scope="session")
def issuer():
    return Issuer()


@pytest.fixture
def site(tmp_path):
    """On SQLite alone, since the door does not see the database."""
    users = [*site_settings(tmp_path)["users"], {"fqan": "/cms", "user": "cmsuser", "groups": ["cms"]}]
    site = LocalSite(tmp_path, users=users, mounts={"/data": {"checksums": ["md5"]}})
    yield site
    site.close()


@pytest.fixture
def door(site, issuer, tmp_path):
    """The HTTPS door of `site`, in this process. The issuer's scopes are under /data, for the user root."""
    tokens = TokenVerifier([IssuerSettings(**issuer.settings(tmp_path, prefix="/data", user="root"))])
    with serving(build_router(site.gateway, Authenticator(site.gateway, tokens))) as engine:
        yield engine
