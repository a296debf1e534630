import pytest

from tests.store.plant import Plant


@pytest.fixture
def plant_of(tmp_path):
    plants = []

    def make(*arguments, **samples):
        plants.append(Plant(tmp_path, *arguments, **samples))
        return plants[-1]

    yield make
    for plant in plants:
        plant.close()
