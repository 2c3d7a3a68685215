import math
from concurrent.futures import ThreadPoolExecutor

import pytest

from srmgw.core.admin.sessions import CODE_SECONDS, SESSION_SECONDS, Sessions
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.settings import CoreSettings
from srmgw.core.store.schema import sessions as table


@pytest.fixture
def sessions(site):
    return Sessions(site.gateway.store, site.gateway.identities)


def test_a_code_works_once_even_in_a_race_and_is_no_session(site, sessions):
    code, _ = sessions.invite(site.principal(), math.inf)
    assert attempt(sessions.resume, code).reason is Reason.UNAUTHENTICATED
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: attempt(sessions.open, code), range(4)))
    ((secret, _),) = (one for one in results if not isinstance(one, Refusal))
    assert sessions.resume(secret).principal == site.principal()
    assert attempt(sessions.open, secret).reason is Reason.UNAUTHENTICATED
    assert secret not in str(site.gateway.store.read(lambda connection: connection.execute(table.select()).all()))
    sessions.close(secret)
    assert attempt(sessions.resume, secret).reason is Reason.UNAUTHENTICATED


def test_codes_and_sessions_expire_and_never_outlive_the_proof(site, sessions):
    unused, lasting, brief = (sessions.invite(site.principal(), site.now + left)[0] for left in (1e9, 1e9, 300))
    lasting, brief = sessions.open(lasting)[0], sessions.open(brief)[0]
    for seconds, use, secret in (
        (CODE_SECONDS, sessions.open, unused),
        (300 - CODE_SECONDS, sessions.resume, brief),
        (SESSION_SECONDS - 300, sessions.resume, lasting),
    ):
        assert sessions.resume(lasting)
        site.now += seconds
        assert attempt(use, secret).reason is Reason.UNAUTHENTICATED


def test_a_session_follows_the_settings_and_the_bans(site, sessions):
    secret, session = sessions.open(sessions.invite(site.principal("root"), math.inf)[0])
    assert session.principal.admin
    site.gateway.reconfigure(CoreSettings.model_validate(site.settings), None, ())
    assert not sessions.resume(secret).principal.admin
    site.gateway.controls.set("ban:root", True)
    assert attempt(sessions.resume, secret).reason is Reason.DENIED
