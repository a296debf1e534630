"""The address of an OPC UA server."""

from typing import Annotated

from pydantic import AfterValidator

from streamavg_adapters.common.connection_keys import refuse_login_in, url_parts, with_port

_DEFAULT_PORT = 4840


def checked_url(url: str) -> str:
    """Returns the address of a server, with its port written out."""
    refuse_login_in(url)
    return with_port(url_parts(url, ["opc.tcp"], '"opc.tcp://host:4840"'), _DEFAULT_PORT).geturl()


OpcUrl = Annotated[str, AfterValidator(checked_url)]
