import csv
import io

import msgpack
import pytest

from streamavg_adapters.http import results
from tests.http.plant import Plant
from tests.support.programs import streamavg, streamavg_json

RESULTS = "/api/v1/results"


def pages(client, **parameters):
    answer = client.get(RESULTS, params=parameters)
    yield answer.raise_for_status()
    while "next" in answer.links:
        answer = client.get(answer.links["next"]["url"])
        yield answer.raise_for_status()


def test_an_hour_with_a_stop_and_a_gap_has_the_total_of_its_45_minutes(plant, client):
    [row] = client.get(RESULTS, params={"variable": "co2", "from": plant.at(0), "to": plant.at(60)}).json()
    assert row["total"] == pytest.approx(200 * 45 / 60)
    assert row["total_uncertainty"] == pytest.approx(150 * (0.01**2 + 0.02**2) ** 0.5)
    assert (row["complete"], row["missing_time"], row["revision"]) == (False, 300, 1)


@pytest.mark.parametrize("period", ["unit", "hour", "day", "all"])
@pytest.mark.parametrize("minutes", [None, (35, 95)])
def test_pages_add_up_to_the_rows_of_query_across_a_clock_change(plant, client, period, minutes):
    bounds = dict(zip(("from", "to"), map(plant.at, minutes), strict=True)) if minutes else {}
    flags = [f"--{key}={value}" for key, value in bounds.items()]
    expected = streamavg_json("query", plant.path, "--period", period, *flags)
    limit = 47 if period == "unit" else 2
    paged = [answer.json() for answer in pages(client, period=period, limit=limit, **bounds)]
    assert [row for page in paged for row in page] == expected
    assert len(paged) == -(-len(expected) // limit) > 1
    assert client.get(RESULTS, params={"period": period, **bounds}).json() == expected


def test_rows_that_arrive_between_pages_are_neither_lost_nor_repeated(tmp_path):
    plant = Plant(tmp_path, minutes=5)
    with plant.served() as client:
        walk = pages(client, period="unit", limit=7, variable=["co2", "flow"])
        rows = next(walk).json()
        plant.record(5, 8)
        rows += [row for answer in walk for row in answer.json()]
    assert [(r["start"], r["variable"]) for r in rows] == [
        (plant.at(m), v) for m in range(8) for v in ("co2", "flow")
    ]


def test_csv_is_one_whole_file_unless_pages_are_asked_for(plant, client, monkeypatch):
    monkeypatch.setattr(results, "ROWS_IN_A_PAGE", 100)
    answer = client.get(RESULTS, params={"period": "unit", "format": "csv"})
    assert answer.text == streamavg("query", plant.path, "--period", "unit", "--format", "csv").stdout
    assert answer.headers["content-type"] == "text/csv; charset=utf-8"
    paged = [
        list(csv.DictReader(io.StringIO(a.text)))
        for a in pages(client, period="unit", format="csv", limit=200)
    ]
    assert list(map(len, paged)) == [200, 160]


def test_the_format_follows_the_parameter_or_else_accept(client):
    rows = client.get(RESULTS, headers={"Accept": "text/html,*/*;q=0.8"}).json()
    assert len(rows) == 6
    assert msgpack.unpackb(client.get(RESULTS, params={"format": "msgpack"}).content) == rows
    assert msgpack.unpackb(client.get(RESULTS, headers={"Accept": "application/x-msgpack"}).content) == rows
    assert client.get(RESULTS, headers={"Accept": "text/csv"}).text.startswith("variable,period,")
    assert client.get(RESULTS, params={"format": "json"}, headers={"Accept": "text/csv"}).json() == rows


def test_blank_parameters_and_an_unescaped_plus_are_understood(client):
    rows = client.get(RESULTS).json()
    assert client.get(f"{RESULTS}?variable=&period=&from=&to=").json() == rows
    assert client.get(f"{RESULTS}?from=2025-10-26T02:00:00+01:00").json() == rows[3:]


def test_latest_gives_the_last_interval_of_each_variable(plant, client):
    rows = client.get("/api/v1/latest").json()
    assert [(row["variable"], row["value"], row["end"]) for row in rows] == [
        (name, pytest.approx(value), plant.at(120))
        for name, value in (("burner", 1), ("flow", 100), ("co2", 200))
    ]


def test_variables_name_their_inputs_and_what_lacks_an_uncertainty(client):
    burner, _, co2 = client.get("/api/v1/variables").json()
    assert (burner["source"], burner["tags_without_uncertainty"]) == ("historian", ["burner"])
    assert (co2["formula"], co2["inputs"], co2["total_unit"]) == ("flow * factor", ["flow", "factor"], "kg")


@pytest.mark.parametrize(
    ("address", "status", "cause"),
    [
        ("results?variable=flwo", 400, "did you mean 'flow'?"),
        ("results?variable=factor", 400, "variable: there is no 'factor'"),
        ("results?period=fortnight", 400, "period: 'fortnight'"),
        ("results?period=day&period=hour", 400, "period: give it only once"),
        ("results?form=2025-01-01", 400, "unknown parameter 'form'"),
        ("results?from=yesterday", 400, "from: cannot read the time"),
        ("results?to=9999-01-01", 400, "to: 9999-01-01 is outside"),
        ("results?from=2025-10-26T02:30", 400, "twice; add the offset"),
        ("results?from=2025-10-27&to=2025-10-26", 400, "must be before `to`"),
        ("results?format=xml", 400, "format: "),
        ("results?limit=0", 400, "limit: "),
        ("results?limit=many", 400, "limit: "),
        ("results?limit=50001", 400, "50000"),
        ("results?resume=flow", 400, "Link header"),
        ("results?period=unit&from=2000-01-01&format=csv", 400, "at most 1,000,000"),
        ("results?" + "variable=flow&" * 3000, 414, "at most 32,000"),
        ("latest?period=all", 400, "period: 'all'"),
        ("budget", 400, "variable: "),
        ("budget?variable=co2&from=2026-01-01", 400, "nothing is stored in that range"),
        ("stream?after=-1", 400, "after: "),
        ("stream?after=999999", 400, "past this store's last"),
        ("result", 404, "did you mean '/api/v1/results'?"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_request_is_told_its_cause(client, address, status, cause):
    answer = client.get(f"/api/v1/{address}")
    assert answer.status_code == status
    assert cause in answer.json()["detail"]


def test_openapi_describes_every_route_and_field(client):
    paths = client.get("/openapi.json").json()["paths"]
    names = ("results", "latest", "stream", "budget", "variables", "status", "alarms", "alarms/events")
    api = {f"/api/v1/{name}" for name in names}
    assert set(paths) == api | {"/healthz", "/readyz", "/metrics"}
    schema = paths[RESULTS]["get"]["responses"]["200"]["content"]["application/json"]["schema"]
    assert set(schema["items"]["properties"]) == set(client.get(RESULTS).json()[0])


def test_only_the_chosen_variables_and_periods_are_served(tmp_path):
    plant = Plant(tmp_path, minutes=5, output='variables = ["co2"]\nperiods = ["hour"]')
    with plant.served() as client:
        assert [row["variable"] for row in client.get(RESULTS).json()] == ["co2"]
        for address in (
            "results?variable=flow",
            "results?period=unit",
            "budget?variable=flow",
            "stream?period=day",
        ):
            assert client.get(f"/api/v1/{address}").status_code == 400
        assert 'variable="flow"' not in client.get("/metrics").text
