from tests.files.conftest import exports  # noqa: F401
