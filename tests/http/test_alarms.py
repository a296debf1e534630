"""Alarms in the routes, the stream and the metrics."""

import json

import pytest

from tests.http.plant import Plant

OUTPUT = 'variables = ["flow"]\n[alarms.quiet]\nkind = "silent"\n'


@pytest.fixture
def served(tmp_path):
    plant = Plant(tmp_path, minutes=1, output=OUTPUT)
    with plant.served() as client:
        yield plant, client


def test_the_routes_and_the_metrics_show_what_is_served(served):
    plant, client = served
    assert client.get("/api/v1/alarms").json() == []
    assert 'streamavg_alarms_active{alarm="quiet",kind="silent"} 0.0' in client.get("/metrics").text
    plant.alarm("burner")
    plant.alarm("flow")
    (active,) = client.get("/api/v1/alarms").json()
    assert (active["subject"], active["since"]) == ("flow", plant.at(0))
    metrics = client.get("/metrics").text
    assert 'streamavg_alarms_active{alarm="quiet",kind="silent"} 1.0' in metrics
    assert 'subject="flow"} ' in metrics and "burner" not in metrics
    plant.alarm("flow", "cleared")
    assert client.get("/api/v1/alarms").json() == []
    assert client.get("/api/v1/alarms/events?limit=1").json() == [active]
    (cleared,) = client.get("/api/v1/alarms/events", params={"after": active["sequence"]}).json()
    assert (cleared["state"], cleared["sequence"]) == (
        "cleared",
        client.get("/api/v1/status").json()["alarm_sequence"],
    )


def test_the_stream_has_alarms_only_for_a_client_that_asks(served):
    plant, client = served
    plant.alarm("flow")
    with (
        client.stream("GET", "/api/v1/stream?period=unit") as plain,
        client.stream("GET", "/api/v1/stream?period=unit&alarms=true") as asking,
    ):
        lines = (line.partition(": ") for line in asking.iter_lines() if line.startswith(("event", "data")))
        assert next(lines)[2] == "active_alarms"
        assert [one["subject"] for one in json.loads(next(lines)[2])] == ["flow"]
        plant.alarm("flow", "cleared")
        assert next(lines)[2] == "alarm"
        assert json.loads(next(lines)[2])["state"] == "cleared"
        plant.record(1, 2)
        first = next(line for line in plain.iter_lines() if line.startswith(("event", "data")))
        assert json.loads(first.removeprefix("data: "))["start"] == plant.at(1)
