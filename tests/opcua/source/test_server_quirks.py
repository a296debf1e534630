"""Nodes and servers that differ from the plain case in ways that the standard allows, or nearly."""

import copy

import pytest
from asyncua import ua
from cryptography.hazmat.primitives.serialization import Encoding
from structlog.testing import capture_logs

from streamavg.core.samples import BAD, GOOD
from streamavg.core.times import SECOND, to_datetime
from streamavg.errors import SourceError
from streamavg_adapters.opcua.certificates import Certificates
from tests.opcua.source.helpers import T0, ramp, read_one
from tests.support.historian import data_value, refusal


def history_of(*values):
    return [data_value(to_datetime(T0 + index * SECOND), value) for index, value in enumerate(values)]


async def test_numbers_as_text_are_read_and_other_text_is_named(historian, open_source):
    historian.run(historian.add("x", history_of("12.5", " -1e3 ", "7", "12,5", "nan", "1e999", "1_0")))
    historian.run(historian.add("plain", ramp(3)))
    source = await open_source(historian.url, "plain", "x")
    with capture_logs() as logs:
        found = (await source.read(["plain", "x"], T0, T0 + 9 * SECOND))["x"]
        await read_one(source, "x")
    assert found.quality.tolist() == [GOOD] * 3 + [BAD] * 4
    assert found.values[:3].tolist() == [12.5, -1000, 7]
    [warning] = logs
    assert "tag x: a value is the text '1_0', not a single number" in warning["event"]


async def test_rank_zero_is_refused_only_where_it_holds_arrays(historian, open_source):
    historian.run(historian.add("past", history_of([1.0], [2.0])))
    historian.run(historian.add("present", initial=[1.0, 2.0]))
    historian.run(historian.add("unset", ramp(3)))
    for tag in ("past", "present", "unset"):
        rank = ua.DataValue(ua.Variant(0, ua.VariantType.Int32))
        historian.run(historian.node(tag).write_attribute(ua.AttributeIds.ValueRank, rank))
    source = await open_source(historian.url, "past", "present", "unset")
    faults = await source.check()
    assert [fault.split()[1] for fault in faults if "not a single number" in fault] == ["past", "present"]
    assert (await read_one(source, "unset")).values.tolist() == [0, 1, 2]


async def test_denied_history_means_none_only_where_the_access_level_agrees(
    historian, open_source, monkeypatch
):
    historian.run(historian.add("live"))
    historian.run(historian.add("forbidden", ramp(3)))
    monkeypatch.setattr(historian, "_page", lambda *_: refusal("BadUserAccessDenied"))
    [fault] = await (await open_source(historian.url, "live", "forbidden")).check()
    assert fault.startswith("tag forbidden") and "BadUserAccessDenied" in fault


async def test_a_password_is_encrypted_with_the_certificate_of_an_endpoint(
    historian, open_source, monkeypatch, tmp_path
):
    """The server has no security, wants the password encrypted, and shows no certificate in CreateSession."""
    identity, server, logins = Certificates(tmp_path / "server").own(), historian.iserver, []
    endpoint = copy.deepcopy(server.endpoints[0])
    policy = "http://opcfoundation.org/UA/SecurityPolicy#Basic256Sha256"
    endpoint.UserIdentityTokens = [ua.UserTokenPolicy("user", ua.UserTokenType.UserName, None, None, policy)]
    decrypt = server.decrypt_user_token

    def note_login(session, token):
        logins.append((bool(token.EncryptionAlgorithm), decrypt(session, token)))
        return logins[-1][1]

    monkeypatch.setattr(server, "endpoints", [endpoint])
    monkeypatch.setattr(server, "supported_tokens", (ua.UserNameIdentityToken,))
    monkeypatch.setattr(server, "private_key", identity.key)
    monkeypatch.setattr(server, "decrypt_user_token", note_login)
    historian.run(historian.add("x", ramp(3)))
    login = {"user": "meter", "password": "s3cret"}
    with pytest.raises(SourceError, match="shows no certificate"):
        await read_one(await open_source(historian.url, "x", **login), "x")
    endpoint.ServerCertificate = identity.certificate.public_bytes(Encoding.DER)
    assert len(await read_one(await open_source(historian.url, "x", **login), "x")) == 3
    assert logins == [(True, ("meter", "s3cret"))]
