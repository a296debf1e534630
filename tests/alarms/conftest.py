import pytest

from tests.alarms.plant import Plant


@pytest.fixture
def plant(tmp_path):
    plant = Plant(tmp_path)
    yield plant
    plant.close()
