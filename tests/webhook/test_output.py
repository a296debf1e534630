import json
import socket
import ssl
import time

import pytest
from structlog.testing import capture_logs

from streamavg.errors import InputError
from tests.outputs.plant import Plant, at, until
from tests.outputs.receivers import WebServer, self_signed


@pytest.fixture
async def plant(tmp_path):
    plant = Plant(tmp_path)
    await plant.measure(range(6))
    return plant


async def test_a_retry_repeats_only_the_failed_request_with_its_key_and_not_before_it_is_asked_to(plant):
    answers, times = iter([(200, {}), (429, {"Retry-After": "1"}), (200, {}), (200, {})]), []
    with WebServer(answer=lambda rows: times.append(time.monotonic()) or next(answers)) as server:
        async with plant.publishing(
            **server.table, periods=["unit"], rows_per_request=2, token="t0ken"
        ) as output:
            await output.settled()
    keys = [headers["Idempotency-Key"] for headers, _, _ in server.requests]
    assert keys[1] == keys[2] and len(set(keys)) == 3
    assert times[2] - times[1] > 0.95
    assert [row["value"] for row in server.rows()] == [10, 20, 30, 40, 50, 60]
    headers, body, _ = server.requests[0]
    assert (headers["Authorization"], body["plant"]) == ("Bearer t0ken", "Works")


@pytest.mark.parametrize(("provisional", "starts"), [(False, [0]), (True, [0, 4])])
async def test_open_periods_are_sent_only_on_request(plant, provisional, starts):
    with WebServer() as server:
        async with plant.publishing(**server.table, periods=["hour"], provisional=provisional) as output:
            await output.settled()
    assert [row["start"] for row in server.rows()] == [at(start).isoformat() for start in starts]


async def test_a_refused_row_is_kept_and_logged_and_holds_up_no_other(plant, tmp_path):
    def answer(rows):
        return (413 if len(rows) > 4 else 422 if any(row["value"] == 20 for row in rows) else 200), {}

    with WebServer(answer=answer) as server, capture_logs() as logs:
        async with plant.publishing(**server.table, periods=["unit"]) as output:
            await output.settled()
    assert [row["value"] for row in server.rows()] == [10, 30, 40, 50, 60]
    [kept] = json.loads((tmp_path / "plant.state/refused/out.jsonl").read_text())["rows"]
    [error] = [entry for entry in logs if entry["log_level"] == "error"]
    assert kept["value"] == 20 and error["start"] == at(1).isoformat()


@pytest.mark.parametrize(
    ("status", "message"),
    [
        (400, "even to a request without rows"),
        (401, "`token`"),
        (307, "`url`"),
        (503, "503 Service Unavailable"),
    ],
)
async def test_rows_wait_where_they_are_not_to_blame(plant, tmp_path, status, message):
    with WebServer(answer=lambda rows: (status, {"Location": "/elsewhere"})) as server:
        async with plant.publishing(**server.table) as output:
            failure = await until(lambda: output.health.failure)
    assert message in failure and "s3cret" not in failure
    assert output.health.position == 0 and not (tmp_path / "plant.state/refused").exists()


async def test_a_receiver_that_never_answers_is_given_up_on(plant):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        async with plant.publishing(kind="webhook", url=url, timeout="100ms") as output:
            assert "no answer in 100ms" in await until(lambda: output.health.failure)


async def test_the_receivers_certificate_is_checked(plant, tmp_path):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate := self_signed(tmp_path / "receiver.pem"))
    with WebServer(tls=tls) as server:
        async with plant.publishing(**server.table) as output:
            assert "CERTIFICATE_VERIFY_FAILED" in await until(lambda: output.health.failure)
        assert not server.requests
        async with plant.publishing(**server.table, ca_file=certificate):
            await until(server.rows)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"url": "ftp://127.0.0.1/s3cret"}, "write the URL like"),
        ({"token": "s3cret\r\nX-Other: 1"}, "without spaces or line breaks"),
        ({"ca_file": "ca.pem"}, "https://"),
    ],
)
def test_mistakes_in_the_table(tmp_path, table, message):
    with pytest.raises(InputError, match=message) as error:
        Plant(tmp_path).model(**{"kind": "webhook", "url": "http://127.0.0.1:1"} | table)
    assert "s3cret" not in str(error.value)
