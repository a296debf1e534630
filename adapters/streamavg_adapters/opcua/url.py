"""The address of an OPC UA server."""

from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator


def checked_url(url: str) -> str:
    """The address of a server, with its port written out. No message repeats it: it may hold a password."""
    if "@" in url:
        raise ValueError("a user or password does not belong in the URL; give `user` and `password`")
    try:
        parts = urlsplit(url)
        if parts.scheme == "opc.tcp" and parts.hostname:
            netloc = parts.netloc if parts.port is not None else f"{parts.netloc.rstrip(':')}:4840"
            return parts._replace(netloc=netloc).geturl()
    except ValueError:
        pass
    raise ValueError('write the URL like "opc.tcp://host:4840"')


OpcUrl = Annotated[str, AfterValidator(checked_url)]
