import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import Client, ua
from cryptography.hazmat.primitives.serialization import Encoding
from pydantic import ValidationError

from streamavg.engine.source import SourceTag
from streamavg_adapters.opcua import certificates as certificates_module
from streamavg_adapters.opcua.certificates import CertificateRefusedError, Certificates, fingerprint
from streamavg_adapters.opcua.source.settings import OpcUaSourceSettings
from tests.opcua.source.helpers import read_one

LOGIN = {"security": "encrypt", "user": "meter", "password": "s3cret-word"}


@pytest.fixture
def acquainted(secure_server, tmp_path):
    """The server, once each side trusts the other."""
    Certificates(tmp_path).trust(secure_server.certificates.own().certificate)
    secure_server.certificates.trust(Certificates(tmp_path).own().certificate)
    return secure_server


async def test_each_side_refuses_the_other_until_it_is_trusted(secure_server, open_source, tmp_path):
    ours, theirs = Certificates(tmp_path), secure_server.certificates
    [fault] = await (await open_source(secure_server.url, "x", **LOGIN)).check()
    assert "not trusted" in fault and fingerprint(theirs.own().certificate) in fault
    assert ours.refused() == [theirs.own().certificate]

    ours.trust(theirs.own().certificate)
    [fault] = await (await open_source(secure_server.url, "x", **LOGIN)).check()
    assert "refused us" in fault and str(ours.own_file) in fault
    assert ours.own().certificate in theirs.refused()

    theirs.trust(ours.own().certificate)
    assert len(await read_one(await open_source(secure_server.url, "x", **LOGIN), "x")) == 5000


@pytest.mark.parametrize(
    "login",
    [{"password": "wrong-word"}, {"password": None}, {"user": "admin"}, {"user": None, "password": None}],
)
async def test_a_wrong_login_is_refused(login, acquainted, open_source, capfd):
    [fault] = await (await open_source(acquainted.url, "x", **LOGIN | login)).check()
    assert "check `user` and `password`" in fault
    assert "-word" not in fault + "".join(capfd.readouterr())


async def test_a_secure_server_takes_no_plain_session(acquainted, open_source):
    [fault] = await (await open_source(acquainted.url, "x", **LOGIN | {"security": "none"})).check()
    assert 'without security = "none"' in fault
    # A client that does not look at the endpoints first.
    client = Client(acquainted.url, timeout=60)
    await client.connect_sessionless()
    try:
        await client.uaclient.create_session(ua.CreateSessionParameters(RequestedSessionTimeout=60_000))
        with pytest.raises(ua.uaerrors.BadCertificateUntrusted):
            await client.activate_session("meter", "s3cret-word")
    finally:
        await client.disconnect()


async def test_security_is_never_dropped_unasked(historian, open_source):
    [fault] = await (await open_source(historian.url, "x", security="encrypt")).check()
    assert "no endpoint that signs and encrypts" in fault
    assert OpcUaSourceSettings(kind="opcua", url=historian.url).security == "encrypt"


async def test_nobody_can_change_the_server(historian):
    historian.run(historian.add("x", initial=1.0))
    historian.run(historian.node("x").set_writable())
    async with Client(historian.url, timeout=60, watchdog_intervall=60) as client:
        node = client.get_node(historian.node("x").nodeid)
        for change in (
            node.write_value(2.0),
            client.nodes.objects.add_folder(2, "new"),
            client.delete_nodes([node]),
        ):
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await change
        assert await node.read_value() == 1
    with pytest.raises(ua.uaerrors.BadIdentityTokenRejected):
        await Client(historian.url.replace("//", "//admin:any@"), timeout=60).connect()


def test_one_identity_is_made_and_kept_private(tmp_path):
    with ThreadPoolExecutor(3) as pool:
        made = list(pool.map(lambda _: Certificates(tmp_path).own().certificate, range(3)))
    assert len(set(made)) == 1
    assert Certificates(tmp_path).own_file.read_bytes() == made[0].public_bytes(Encoding.DER)
    assert os.name != "posix" or (tmp_path / "certificates/own.pem").stat().st_mode & 0o077 == 0


def test_a_trusted_certificate_must_be_in_date(tmp_path, monkeypatch):
    monkeypatch.setattr(certificates_module, "VALIDITY", timedelta(hours=1))
    old = Certificates(tmp_path / "old")
    assert old.own().certificate.not_valid_after_utc < datetime.now(UTC)
    (tmp_path / "certificates/trusted").mkdir(parents=True)
    shutil.copy(old.own_file, tmp_path / "certificates/trusted/plc.der")
    with pytest.raises(CertificateRefusedError, match="valid only"):
        Certificates(tmp_path).require_trusted(old.own_file.read_bytes())


@pytest.mark.parametrize(
    "url", ["opc.tcp://me:s3cret@host:4840", "http://host", "opc.tcp://host:s3cret", "host"]
)
def test_a_wrong_url_is_refused_without_being_repeated(url):
    with pytest.raises(ValidationError) as refusal:
        OpcUaSourceSettings(kind="opcua", url=url)
    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize(
    ("address", "aggregate", "words"),
    [
        *(
            (address, None, "not a node id")
            for address in ("ns=2", "ns=x;s=a", "ns=70000;i=1", "i=-1", "ns=2,s=a")
        ),
        ("ns=2;s=a;b", "TimeAvg", "did you mean 'TimeAverage'"),
    ],
)
def test_mistakes_in_a_tag_show_without_a_server(address, aggregate, words):
    settings = OpcUaSourceSettings(kind="opcua", url="opc.tcp://host")
    assert words in settings.tag_mistake(SourceTag("x", address, "step", 1, None, aggregate))
