from tests.store.conftest import plant_of  # noqa: F401
