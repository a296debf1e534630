from zoneinfo import ZoneInfo

import pytest

from streamavg.core.times import HOUR, MINUTE
from streamavg.engine.source import SourceContext, SourceTag
from streamavg_adapters.opcua.certificates import Certificates
from streamavg_adapters.opcua.source.settings import OpcUaSourceSettings
from tests.opcua.source.helpers import ServerThread, ramp
from tests.support.historian import Faults, Historian
from tests.support.peers import NAMESPACE
from tests.support.proxy import Proxy


@pytest.fixture(scope="session")
def server_thread():
    with ServerThread() as thread:
        yield thread


@pytest.fixture(scope="session")
def shared_historian(server_thread):
    """One for all tests, since a server takes over a second to build."""
    historian = server_thread.run(Historian.start())
    server_thread.run(historian.listen())
    historian.run = server_thread.run
    yield historian
    server_thread.run(historian.server.stop())


@pytest.fixture
def historian(shared_historian):
    self = shared_historian
    before = set(self.iserver.aspace.keys())
    yield self
    for node in set(self.iserver.aspace.keys()) - before:
        self.run(self.server.delete_nodes([self.server.get_node(node)]))
    self.faults, self.archive, self.aggregates, self.points, self.requests = Faults(), {}, {}, {}, []


@pytest.fixture(scope="session")
def secure_server(server_thread, tmp_path_factory):
    certificates = Certificates(tmp_path_factory.mktemp("server"))
    historian = server_thread.run(Historian.start(certificates=certificates, users={"meter": "s3cret-word"}))
    historian.certificates = certificates
    server_thread.run(historian.add("x", ramp(5000)))
    server_thread.run(historian.listen())
    yield historian
    server_thread.run(historian.server.stop())


@pytest.fixture
def proxy(historian):
    with Proxy(historian.port) as proxy:
        yield proxy


@pytest.fixture
async def open_source(tmp_path):
    """Starts sources and closes them afterwards. A tag is a SourceTag, or a name in the test namespace."""
    sources = []

    async def start(url, *tags, live=False, max_gap=HOUR, aggregate=None, **settings):
        tags = [
            SourceTag(tag, f"nsu={NAMESPACE};s={tag}", "step", max_gap, None, aggregate)
            if isinstance(tag, str)
            else tag
            for tag in tags
        ]
        context = SourceContext("plant", tags, ZoneInfo("UTC"), 15 * MINUTE, 0, tmp_path, live)
        sources.append(
            OpcUaSourceSettings(kind="opcua", url=url, **{"security": "none"} | settings).open(context)
        )
        await sources[-1].start()
        return sources[-1]

    yield start
    for source in sources:
        await source.close()
