"""A server with the default security, a user and a password."""

import pytest
import pytest_asyncio
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from streamavg_adapters.opcua.certificates import Certificates, fingerprint
from tests.outputs.plant import Plant
from tests.support.programs import streamavg

pytestmark = pytest.mark.asyncio(loop_scope="module")

FLOW = "ns=2;s=flow.unit.value"


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def server(tmp_path_factory):
    plant = Plant(tmp_path_factory.mktemp("plant"))
    await plant.measure(range(1))
    table = {"kind": "opcua", "url": "opc.tcp://127.0.0.1:0", "user": "scada", "password": "right-word"}
    async with plant.publishing(**table) as output:
        output.model_file, output.friend = plant.path, Certificates(tmp_path_factory.mktemp("friend"))
        Certificates(plant.folder / "plant.state").trust(output.friend.own().certificate)
        yield output


async def client_of(server, certificates, user="scada", password="right-word"):
    client = Client(server.url, 60, 60)
    client.application_uri = certificates.own().application_uri
    await client.set_security(
        SecurityPolicyBasic256Sha256, certificates.own_file, certificates.folder / "own.pem"
    )
    if user:
        client.set_user(user)
        client.set_password(password)
    return client


async def test_every_endpoint_signs_and_encrypts(server):
    endpoints = await Client(server.url, 60).connect_and_get_server_endpoints()
    assert {endpoint.SecurityMode for endpoint in endpoints} == {ua.MessageSecurityMode.SignAndEncrypt}


async def test_a_certificate_is_refused_until_it_is_trusted(server, tmp_path):
    stranger = Certificates(tmp_path)
    with pytest.raises(ua.uaerrors.BadCertificateUntrusted):
        await (await client_of(server, stranger)).connect()
    assert streamavg("trust", server.model_file, fingerprint(stranger.own().certificate)).returncode == 0
    async with await client_of(server, stranger) as client:
        assert await client.get_node(FLOW).read_value() == 10


@pytest.mark.parametrize(
    ("user", "password"),
    [("scada", "wrong-word"), ("admin", "any-word"), ("admin", "right-word"), (None, None)],
)
async def test_a_wrong_login_is_refused(server, user, password, capfd):
    with pytest.raises((ua.uaerrors.BadUserAccessDenied, ua.uaerrors.BadIdentityTokenRejected)):
        await (await client_of(server, server.friend, user, password)).connect()
    assert "-word" not in "".join(capfd.readouterr())


async def test_nobody_can_write(server):
    async with await client_of(server, server.friend) as client:
        flow = client.get_node(FLOW)
        for change in (flow.write_value(1.0), flow.delete(), client.nodes.objects.add_folder(2, "new")):
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await change
        assert await flow.read_value() == 10
