"""Finds where a model's store is: in a file, or on a server."""

import re
from pathlib import Path

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from streamavg.errors import InputError
from streamavg.model.checked_model import Model


def store_url(model: Model) -> URL:
    """Returns the address of a model's store. By default it is a SQLite file beside the model."""
    if model.store.url is None:
        return file_url(model.path.absolute().with_suffix(".db"))
    text = model.store.url.get_secret_value()
    if text.startswith("sqlite:///"):
        return file_url(model.path.absolute().parent / text.removeprefix("sqlite:///"))
    try:
        return make_url(_with_escaped_password(text)).set(drivername="postgresql+psycopg")
    except (ArgumentError, ValueError):
        raise InputError(
            f"{model.path}: store.url: write it like postgresql://user:password@host/database"
        ) from None


def file_url(file: Path) -> URL:
    return URL.create("sqlite", database=str(file))


def _with_escaped_password(url: str) -> str:
    """Escapes each @ in the password. Otherwise the rest of it would be taken for the host, and shown in errors."""
    query = re.search(r"@[^@/]*/[^@/?]*(\?\w+=.*)$", url)
    address = url[: query.start(1)] if query else url
    credentials, at, host = address.rpartition("@")
    return credentials.replace("@", "%40") + at + host + url[len(address) :]
