"""The routes under /api/v1. Their docstrings are the OpenAPI descriptions."""

import time
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import APIRouter, Depends, Header, Query, Request, Response
from fastapi.responses import StreamingResponse

from streamavg.analysis.budget import budget_from_store
from streamavg.core.calendar import PERIODS
from streamavg.errors import InputError, did_you_mean
from streamavg.store.database.row_format import STORED_TYPES
from streamavg_adapters.http import alarms, monitoring
from streamavg_adapters.http.access import problem
from streamavg_adapters.http.request_checks import chosen_bounds, chosen_names, chosen_period, stored_range
from streamavg_adapters.http.results import (
    MEDIA_TYPES,
    MOST_ROWS_IN_A_PAGE,
    ROWS_IN_A_PAGE,
    Format,
    Layout,
    Selection,
    encoded,
    whole_file,
)
from streamavg_adapters.http.site import Site
from streamavg_adapters.http.stream import MOST_SUBSCRIBERS, EventStream

Variables = Annotated[tuple[str, ...], Query(description="A tag or variable; may be repeated. Default: all.")]
PeriodName = Annotated[str, Query(description=f"One of {', '.join(PERIODS)}, or an own period of the model.")]
From = Annotated[str | None, Query(alias="from", description="ISO 8601; plant time if it has no offset.")]
To = Annotated[str | None, Query(alias="to", description="The end, which is not included.")]
FormatName = Annotated[Format | None, Query(alias="format", description="Default: by Accept, or else JSON.")]

_JSON_TYPES = {str: "string", float: "number", int: "integer", bool: "boolean"}
_ROW = {
    "type": "object",
    "properties": {name: {"type": [_JSON_TYPES[kind], "null"]} for name, kind in STORED_TYPES.items()},
}
_ROWS: dict[int | str, dict[str, Any]] = {
    200: {
        "content": {media_type: {} for media_type in MEDIA_TYPES.values()}
        | {"application/json": {"schema": {"type": "array", "items": _ROW}}}
    }
}
_REFUSAL = {
    "description": "The request is wrong; `detail` names the cause.",
    "content": {
        "application/json": {"schema": {"type": "object", "properties": {"detail": {"type": "string"}}}}
    },
}


def routes(site: Site, stream: EventStream) -> APIRouter:
    """Returns the router of /api/v1."""
    router = APIRouter(
        prefix="/api/v1", dependencies=[Depends(_require_known_parameters)], responses={"4XX": _REFUSAL}
    )
    _add_results(router, site)
    _add_latest(router, site)
    _add_stream(router, site, stream)
    _add_alarms(router, site)

    @router.get("/budget")
    async def budget(variable: str, start: From = None, end: To = None) -> dict[str, Any]:
        """Where a variable's uncertainty over a range comes from, as `streamavg budget` gives it."""
        names, bounds = chosen_names(site, [variable]), chosen_bounds(site, start, end)
        return await site.read(
            lambda: budget_from_store(site.store, variable, *stored_range(site, names, *bounds)).as_json()
        )

    @router.get("/variables")
    async def variables() -> list[dict[str, Any]]:
        """The tags and variables that are served, with their units and inputs."""
        return await site.read(lambda: [described(site, name) for name in site.names])

    @router.get("/status")
    async def status() -> dict[str, Any]:
        """The state of each source and output, and the sequence number of the latest row."""
        return await monitoring.status(site)

    return router


def described(site: Site, name: str) -> dict[str, Any]:
    """Returns the entry of one quantity in /api/v1/variables, by the rules that are in force now."""
    quantity, tag, variable = (
        site.model.reported[name],
        site.model.tags.get(name),
        site.model.variables.get(name),
    )
    ratio, now = site.model.ratio_of(name), time.time_ns()
    tag, variable = tag and tag.at(now), variable and variable.at(now)
    return {
        "name": name,
        "description": quantity.description,
        "unit": quantity.unit,
        "total_unit": quantity.total_unit,
        "weight": quantity.weight,
        "source": tag.source if tag else None,
        "formula": variable.formula if variable else None,
        "ratio": [ratio.dividend, ratio.divisor] if ratio else None,
        "inputs": list(variable.definition.operands) if variable else [],
        "changes": listed_changes(site, name),
        "tags_without_uncertainty": site.without_effects(name),
    }


def listed_changes(site: Site, name: str) -> list[dict[str, Any]]:
    """Returns the dated changes of one tag, constant or variable, also those that are still to come."""
    return [
        change.listed(site.model.calendar.zone) for change in site.model.declarations.changes.get(name, ())
    ]


def _add_results(router: APIRouter, site: Site) -> None:
    """Adds the route that gives the rows of a range."""

    @router.get("/results", responses=_ROWS)
    async def results(
        request: Request,
        variable: Variables = (),
        period: PeriodName = "hour",
        start: From = None,
        end: To = None,
        form: FormatName = None,
        layout: Annotated[
            Layout, Query(description="`wide` puts the variables side by side, in CSV or xlsx.")
        ] = "long",
        limit: Annotated[
            int | None, Query(ge=1, le=MOST_ROWS_IN_A_PAGE, description="Rows in a page.")
        ] = None,
        resume: Annotated[str | None, Query(description="Set by the link to the next page.")] = None,
    ) -> Response:
        """The rows of `streamavg query`. While more follow, the `Link` header has the next page as `rel="next"`.

        CSV and xlsx are one whole file unless `limit` is given.
        """
        names, chosen = chosen_names(site, variable), _format(request, form)
        if resume is not None and (resume not in names or start is None):
            raise InputError("resume: take the address of the next page from the Link header, unchanged")
        selection = Selection(
            names, chosen_period(site, period, or_all=True), *chosen_bounds(site, start, end), resume
        )
        headers = _headers(chosen)
        if chosen in ("csv", "xlsx") and limit is None:
            return StreamingResponse(
                await whole_file(site, selection, chosen, layout), 200, headers, MEDIA_TYPES[chosen]
            )
        if layout == "wide":
            raise InputError(
                "layout: `wide` is one whole file, so give format=csv or format=xlsx, and no `limit`"
            )
        rows, following = await site.read(lambda: selection.page(site, limit or ROWS_IN_A_PAGE))
        if following:
            headers["Link"] = f'<{_address(site, request, following)}>; rel="next"'
        return Response(
            await site.read(lambda: encoded(site, rows, chosen)), 200, headers, MEDIA_TYPES[chosen]
        )


def _add_latest(router: APIRouter, site: Site) -> None:
    """Adds the route that gives the latest row of each variable."""

    @router.get("/latest", responses=_ROWS)
    async def latest(
        request: Request, variable: Variables = (), period: PeriodName = "unit", form: FormatName = None
    ) -> Response:
        """The most recent stored row of each variable that has one."""
        names, stored, chosen = (
            chosen_names(site, variable),
            chosen_period(site, period),
            _format(request, form),
        )
        body = await site.read(
            lambda: encoded(site, (one.row for one in site.store.latest(names, stored).values()), chosen)
        )
        return Response(body, 200, _headers(chosen), MEDIA_TYPES[chosen])


def _add_stream(router: APIRouter, site: Site, stream: EventStream) -> None:
    """Adds the route that sends rows as server-sent events."""

    @router.get("/stream", response_class=Response, responses={200: {"content": {"text/event-stream": {}}}})
    async def events(
        variable: Variables = (),
        period: Annotated[
            tuple[str, ...], Query(description="May be repeated. Default: all but own periods.")
        ] = (),
        after: Annotated[
            int | None, Query(ge=0, description="Begin after this event id. Default: now.")
        ] = None,
        last_event_id: Annotated[
            int | None, Header(ge=0, description="As `after`, which it overrides.")
        ] = None,
        with_alarms: Annotated[
            bool, Query(alias="alarms", description="Also send the events `active_alarms` and `alarm`.")
        ] = False,
    ) -> Response:
        """Server-sent events: each row as it is written, revisions included."""
        names, periods = (
            set(chosen_names(site, variable)),
            {chosen_period(site, name) for name in period or site.usual_periods},
        )
        last = await site.read(site.store.last_sequence)
        position = next(given for given in (last_event_id, after, last) if given is not None)
        if position > last:
            raise InputError(
                f"the event id {position} is past this store's last, {last}; was the store replaced?"
            )
        if stream.subscribers >= MOST_SUBSCRIBERS:
            return problem(
                429, f"the stream has {MOST_SUBSCRIBERS} subscribers already", {"Retry-After": "10"}
            )
        # The header tells nginx not to hold events back.
        return StreamingResponse(
            stream.follow(position, names, periods, with_alarms),
            200,
            {"X-Accel-Buffering": "no"},
            "text/event-stream",
        )


def _add_alarms(router: APIRouter, site: Site) -> None:
    @router.get("/alarms")
    async def active_alarms() -> list[dict[str, Any]]:
        """The active alarms, each as the event that raised it. The latest is first."""
        return await site.read(lambda: alarms.active(site))

    @router.get("/alarms/events")
    async def alarm_events(
        after: Annotated[int, Query(ge=0, lt=2**63, description="Begin after this `sequence`.")] = 0,
        limit: Annotated[int, Query(ge=1, le=MOST_ROWS_IN_A_PAGE)] = ROWS_IN_A_PAGE,
    ) -> list[dict[str, Any]]:
        """Each raising and clearing, the oldest first. If there are `limit` of them, ask again with `after`."""
        return await site.read(lambda: alarms.history(site, after, limit))


async def _require_known_parameters(request: Request) -> None:
    """Refuses unknown and repeated parameters.

    To ignore a misspelt `from` would give the total of another range.
    """
    declared = request.app.openapi()["paths"][request.scope["path"]]["get"].get("parameters", ())
    is_list = {one["name"]: one["schema"].get("type") == "array" for one in declared if one["in"] == "query"}
    for name in request.query_params:
        if name not in is_list:
            raise InputError(f"unknown parameter {name[:40]!r}; {did_you_mean(name, is_list)}")
        if not is_list[name] and len(request.query_params.getlist(name)) > 1:
            raise InputError(f"{name}: give it only once")


def _format(request: Request, asked: Format | None) -> Format:
    """Returns the format that the parameter names, or else the first known type in the Accept header, or JSON."""
    accepted = [one.partition(";")[0].strip().lower() for one in request.headers.get("accept", "").split(",")]
    known = (
        form for one in accepted for form, own in MEDIA_TYPES.items() if one == own or one.endswith(form)
    )
    return asked or next(known, "json")


def _headers(form: Format) -> dict[str, str]:
    """Returns the headers of an answer with rows. Excel opens a workbook only if its name has the right ending."""
    named = {"Content-Disposition": 'attachment; filename="results.xlsx"'} if form == "xlsx" else {}
    return {"Vary": "Accept"} | named


def _address(site: Site, request: Request, page: Selection) -> str:
    """Returns the URL of the request, changed so that it asks for another page."""
    bounds = {key: site.spelt(at) for key, at in (("from", page.start), ("to", page.end)) if at is not None}
    changed = bounds | {"resume": str(page.first_name)}
    kept = [(key, value) for key, value in request.query_params.multi_items() if key not in changed]
    return str(request.url.replace(query=urlencode([*kept, *changed.items()])))
