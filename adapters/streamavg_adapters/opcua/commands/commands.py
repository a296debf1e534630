"""`streamavg browse` and `streamavg trust`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from streamavg.errors import InputError, did_you_mean

if TYPE_CHECKING:
    from streamavg_adapters.opcua.source.settings import OpcUaSourceSettings


def browse(
    target: Annotated[
        str,
        typer.Argument(
            metavar="MODEL|URL",
            help="A model with an opcua source, or the opc.tcp:// address of a server without security.",
            show_default=False,
        ),
    ],
    source: Annotated[
        str | None, typer.Option(metavar="NAME", help="The source, if the model has several.")
    ] = None,
    under: Annotated[
        str | None, typer.Option(metavar="NODE", help="Only what lies below this node id.")
    ] = None,
    match: Annotated[str, typer.Option(metavar="TEXT", help="Only variables whose path has this text.")] = "",
    form: Annotated[
        Literal["table", "csv", "json", "toml"],
        typer.Option("--format", case_sensitive=False, help="toml writes tag entries to add to a model."),
    ] = "table",
) -> None:
    """List an OPC UA server's variables, with their units and whether they have history."""
    import asyncio

    from streamavg.cli.console import log_for_people
    from streamavg_adapters.opcua.certificates import Certificates
    from streamavg_adapters.opcua.commands import listing
    from streamavg_adapters.opcua.commands.browsing import BrowsedVariable, find_variables
    from streamavg_adapters.opcua.source.session import Link

    log_for_people()
    if "://" in target:
        source, settings, taken = None, _without_security(target), set[str]()
    else:
        source, settings, taken = _source_in(Path(target), source)

    async def walk() -> list[BrowsedVariable]:
        link = Link(settings, Certificates(_state_folder(Path(target))))
        try:
            return await find_variables(await link.session(), under)
        finally:
            await link.close()

    variables = [
        found for found in asyncio.run(walk()) if match.casefold() in "/".join(found.path).casefold()
    ]
    lines = (
        listing.tag_entries(variables, source, taken) if form == "toml" else listing.lines(variables, form)
    )
    for line in lines:
        print(line)


def trust(
    model_file: Annotated[Path, typer.Argument(metavar="MODEL", help="The model file.", show_default=False)],
    certificate: Annotated[
        str | None,
        typer.Argument(
            metavar="[CERTIFICATE]",
            help="The start of a listed fingerprint, or a DER or PEM file.",
            show_default=False,
        ),
    ] = None,
    remove: Annotated[bool, typer.Option("--remove", help="Stop trusting it.")] = False,
) -> None:
    """Trust the certificate of an OPC UA server or client, or list the trusted and the refused."""
    from streamavg_adapters.opcua.certificates import Certificates
    from streamavg_adapters.opcua.commands.listing import certificate_line

    if not model_file.is_file():
        raise InputError(f"{model_file}: there is no such model file; check the path")
    certificates = Certificates(_state_folder(model_file))
    if certificate is not None:
        found = certificates.find(certificate)
        (certificates.distrust if remove else certificates.trust)(found)
        print("No longer trusted:" if remove else "Trusted:", certificate_line(found))
        return
    if remove:
        raise InputError("--remove needs a certificate; `streamavg trust MODEL` lists them")
    shelves = {
        f"Ours, for the other side to trust ({certificates.own_file})": [certificates.own().certificate],
        "Trusted": certificates.trusted(),
        "Refused; to trust one, run this command again with its fingerprint": certificates.refused(),
    }
    for heading, shelf in shelves.items():
        print(f"{heading}:", *([certificate_line(found) for found in shelf] or ["none"]), sep="\n  ")


def _state_folder(model_file: Path) -> Path:
    """Returns the state folder of a model that need not be valid yet."""
    from streamavg.model.checked_model import state_folder_of

    return state_folder_of(model_file)


def _without_security(url: str) -> "OpcUaSourceSettings":
    from streamavg_adapters.opcua.source.settings import OpcUaSourceSettings
    from streamavg_adapters.opcua.url import checked_url

    try:
        return OpcUaSourceSettings(kind="opcua", url=checked_url(url), security="none")
    except ValueError as error:
        raise InputError(str(error)) from None


def _source_in(path: Path, name: str | None) -> tuple[str, "OpcUaSourceSettings", set[str]]:
    """Returns a source's name and settings, and the names in use. The rest of the model may be unfinished."""
    from streamavg.model.draft import named_tables
    from streamavg.model.toml_file import read_document
    from streamavg_adapters.opcua.source.settings import OpcUaSourceSettings

    document, mistakes = read_document(path)
    tables = named_tables(document, "sources", mistakes)
    names = [key for key, table in tables.items() if isinstance(table, dict) and table.get("kind") == "opcua"]
    if not names:
        raise InputError(f'{path} has no OPC UA source; add [sources.NAME] with kind = "opcua" and its url')
    if name is None and len(names) > 1:
        raise InputError(f"{path} has several OPC UA sources; give --source with one of {', '.join(names)}")
    name = name or names[0]
    if name not in names:
        raise InputError(f"{path} has no OPC UA source {name!r}; {did_you_mean(name, names)}")
    settings = mistakes.validated(OpcUaSourceSettings, tables[name], "sources", name)
    taken = {
        key
        for section in ("tags", "constants", "variables")
        for key in named_tables(document, section, mistakes)
    }
    mistakes.raise_any()
    assert settings is not None
    return name, settings, taken
