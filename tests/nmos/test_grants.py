"""What a token's claims allow."""

import base64
import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmos import ApiError, Need
from nmos._grants import matches
from nmos.authorization._claims import check_times, read
from nmos.discovery._locator import Advert, Wanted, ranked

CLAIMS = {"iss": "https://auth", "sub": "operator", "aud": ["a"], "exp": 200, "client_id": "desk"}


def unsigned(claims, alg="RS512"):
    parts = (json.dumps({"alg": alg}).encode(), json.dumps(claims).encode(), b"signature")
    return ".".join(base64.urlsafe_b64encode(each).decode().rstrip("=") for each in parts)


def grant(**changes):
    return read(unsigned({name: value for name, value in (CLAIMS | changes).items() if value is not None}))


@given(st.text("ab/.*?[", max_size=7), st.text("ab/.*?[\n", max_size=9))
def test_a_star_is_anything_and_nothing_else_is_special(pattern, text):
    expression = ".*".join(map(re.escape, pattern.split("*")))
    assert matches(pattern, text) == bool(re.fullmatch(expression, text, re.DOTALL))


@pytest.mark.parametrize(
    ("audience", "host", "fits"),
    [
        ("node.studio", "NODE.studio.", True),
        ("https://*.studio", "a.b.studio", True),
        ("https://node-*.studio/", "node-1.studio", True),
        ("https://[::1]", "::1", True),
        ("*.studio", "studio", False),
        ("node.studio", "node.studio.example", False),
        ("https://node.studio:8080", "node.studio", False),
        ("https://other/?then=https://node.studio", "node.studio", False),
    ],
)
def test_an_audience_is_a_host(audience, host, fits):
    assert grant(aud=["elsewhere", audience]).is_for(host) == grant(aud=audience).is_for(host) == fits


def test_a_scope_opens_only_the_base_and_writing_is_not_reading():
    claims = {"x-nmos-connection": {"write": ["single/*"]}, "x-nmos-node": {"read": "*"}, "x-nmos-ncp": 1}
    given = grant(scope="query", **claims)
    allowed = [Need("query", None), Need("connection", None), Need("connection", None, True)]
    allowed += [Need("connection", "single", True), Need("connection", "single/senders/1/staged", True)]
    refused = [Need("query", "nodes"), Need("query", None, True), Need("connection", "single/senders")]
    refused += [Need("connection", "bulk", True), Need("node", "self"), Need("ncp", ""), Need("events", None)]
    assert [given.allows(each) for each in allowed + refused] == [True] * len(allowed) + [False] * len(refused)


@pytest.mark.parametrize("claim", CLAIMS)
@pytest.mark.parametrize("value", [None, {}, True])
def test_a_claim_that_is_missing_or_wrong_is_named(claim, value):
    with pytest.raises(ApiError, match=claim) as refusal:
        grant(**{claim: value})
    assert refusal.value.status == 401


def test_another_algorithm_is_named():
    with pytest.raises(ApiError, match="must be signed with RS512"):
        read(unsigned(CLAIMS, "RS256"))


def test_azp_stands_for_client_id():
    assert grant(client_id=None, azp="panel").client == "panel"


@pytest.mark.parametrize(
    ("changes", "now", "why"),
    [({}, 199, ""), ({}, 200, "expired"), ({"iat": 101}, 100, ""), ({"iat": 110}, 100, "starts in 10 s"),
     ({"nbf": 110, "iat": 1}, 100, "starts")],
)  # fmt: skip
def test_times(changes, now, why):
    try:
        check_times(grant(**changes), now)
    except ApiError as error:
        assert why and why in error.message
    else:
        assert not why


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["alg", "b64", *CLAIMS]), inner),
    max_leaves=6,
)


@given(st.text(max_size=20) | st.lists(JSON, min_size=1, max_size=4))
def test_nonsense_is_refused_and_never_crashes(parts):
    if isinstance(parts, list):
        parts = ".".join(base64.urlsafe_b64encode(json.dumps(each).encode()).decode().rstrip("=") for each in parts)
    with pytest.raises(ApiError) as refusal:
        read(parts)
    assert refusal.value.status == 401


def test_adverts_must_agree_about_authorization_and_an_issuer_goes_by_name():
    def urls(service, authorization, known=False, **records):
        advert = Advert("host.local", "10.0.0.1", 5, {"api_ver": "v1", "api_proto": "https"} | records, known)
        return ranked([advert], Wanted(service, "v1", "https", authorization), 0)

    assert urls("query", True) == urls("query", False, api_auth="true") == []
    assert urls("query", True, api_auth="true") == urls("system", True) == ["https://10.0.0.1:5"]
    assert urls("query", False, known=True) == ["https://host.local:5", "https://10.0.0.1:5"]
    assert urls("auth", True, api_selector="x-nmos/auth/v1.0") == ["https://host.local:5/x-nmos/auth/v1.0"]
