import pytest

from streamavg.core.times import SECOND
from tests.http.plant import Plant

# 2025-10-26T00:00Z. An hour later Stockholm's clock goes back from 03:00 to 02:00.
BEFORE_CLOCK_CHANGE = 1_761_436_800 * SECOND


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    return Plant(tmp_path_factory.mktemp("plant"), BEFORE_CLOCK_CHANGE)


@pytest.fixture(scope="module")
def client(plant):
    with plant.served() as client:
        yield client
