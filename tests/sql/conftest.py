import pytest

from streamavg_adapters.sql.settings import SqlSourceSettings
from tests.files.reading import context_of
from tests.sql.histories import BERLIN, QUERY
from tests.support.mariadb import mariadb, mariadb_url  # noqa: F401
from tests.support.postgres import postgres, postgres_url  # noqa: F401


@pytest.fixture
async def connect():
    sources = []

    def connect(url, query=QUERY, tags=("flow",), live=False, interval=None, **keys):
        settings = SqlSourceSettings(kind="sql", url=url, query=query, **keys)
        sources.append(settings.open(context_of(tags, BERLIN, live, interval)))
        return sources[-1]

    yield connect
    for source in sources:
        await source.close()
