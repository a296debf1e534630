import datetime
import ipaddress
import json
import re
import signal
import socket
import ssl
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from prometheus_client.parser import text_string_to_metric_families
from pydantic import ValidationError

from streamavg.errors import InputError, StreamavgError
from streamavg.service.health import OutputHealth, SourceHealth
from streamavg_adapters.http.settings import HttpOutputSettings
from tests.http.plant import Plant
from tests.support.programs import STREAMAVG, streamavg_json, wait_until

TOKEN = "k3y:of-the~plant"


@pytest.mark.parametrize(
    ("keys", "mend"),
    [
        ({"listen": "0.0.0.0:8080"}, "needs a token"),
        ({"listen": "[::]:8080"}, "needs a token"),
        ({"listen": "localhost.example:8080"}, "needs a token"),
        ({"listen": "0.0.0.0:8080", "token": ""}, "not empty"),
        ({"token": "two words"}, "without spaces"),
        ({"listen": "8080"}, "127.0.0.1:8080"),
        ({"listen": "127.0.0.1:65536"}, "up to 65535"),
        ({"private_key": "key.pem"}, "needs `certificate`"),
    ],
)
def test_unsafe_or_wrong_settings_are_refused(keys, mend):
    with pytest.raises(ValidationError, match=mend) as caught:
        HttpOutputSettings(kind="http", **keys)
    assert "two words" not in str(caught.value)


@pytest.mark.parametrize("listen", ["127.0.0.2:80", "[::1]:8080", "localhost:8080"])
def test_loopback_needs_no_token(listen):
    assert HttpOutputSettings(kind="http", listen=listen).token is None


def test_a_token_guards_all_but_the_probes(tmp_path):
    with Plant(tmp_path, minutes=1, output=f'token = "{TOKEN}"').served() as client:
        for path in (
            "/",
            "/static/main.js",
            "/dashboard/plant",
            "/api/v1/results",
            "/metrics",
            "/openapi.json",
        ):
            for wrong in ("", f"Bearer {TOKEN}x", "Bearer", "Basic ?", f"Other {TOKEN}", b"Bearer \xe5"):
                assert client.get(path, headers={"Authorization": wrong}).status_code == 401
            assert client.get(path, headers={"Authorization": f"Bearer {TOKEN}"}).status_code == 200
            assert client.get(path, auth=("anyone", TOKEN)).status_code == 200
        assert client.get("/api/v1/stream").status_code == 401
        assert [client.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 503]


def test_without_a_token_only_loopback_names_are_answered(client):
    hosts = ("localhost:8080", "[::1]:8080", "127.0.0.1", "plant.example:8080", "127.0.0.1.example")
    statuses = [client.get("/api/v1/status", headers={"Host": host}).status_code for host in hosts]
    assert statuses == [200, 200, 200, 403, 403]


@pytest.mark.parametrize("method", ["POST", "PUT", "PATCH", "DELETE"])
def test_nothing_can_be_written(client, method):
    assert client.request(method, "/api/v1/results").status_code == 405


def write_certificate(folder, password=None):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "plant")])
    addresses = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    day, pem = datetime.timedelta(1), serialization.Encoding.PEM
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    (folder / "cert.pem").write_bytes(
        builder.add_extension(addresses, False).sign(key, hashes.SHA256()).public_bytes(pem)
    )
    encryption = serialization.BestAvailableEncryption(password) if password else serialization.NoEncryption()
    (folder / "key.pem").write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, encryption))


def test_tls_and_its_mistakes(tmp_path):
    plant = Plant(tmp_path, minutes=1, output='certificate = "cert.pem"\nprivate_key = "key.pem"')
    with pytest.raises(InputError, match=r"cert\.pem.*No such file"), plant.served():
        pass
    write_certificate(tmp_path, password=b"locked")
    with pytest.raises(InputError, match="have no password"), plant.served():
        pass
    write_certificate(tmp_path)
    trust = ssl.create_default_context(cafile=tmp_path / "cert.pem")
    with plant.served() as plain, httpx.Client(verify=trust, trust_env=False) as secure:
        answer = secure.get(f"https://127.0.0.1:{plant.port}/api/v1/results?limit=1")
        assert answer.links["next"]["url"].startswith("https://")
        with pytest.raises(httpx.TransportError):
            plain.get("/healthz")


def test_a_port_in_use_is_one_message(tmp_path):
    plant = Plant(tmp_path, minutes=1)
    message = rf"outputs\.web: cannot listen on 127\.0\.0\.1:{plant.port}: the port is in use"
    with (
        socket.create_server(("127.0.0.1", plant.port)),
        pytest.raises(StreamavgError, match=message),
        plant.served(),
    ):
        pass


def test_the_budget_is_that_of_the_command(plant, client):
    bounds = {"from": plant.at(60), "to": plant.at(120)}
    budget = client.get("/api/v1/budget", params={"variable": "co2", **bounds}).json()
    assert [(one["name"], one["contribution"], one["share"]) for one in budget["total_components"]] == [
        ("factor.table", pytest.approx(4), pytest.approx(0.8)),
        ("flow.calibration", pytest.approx(2), pytest.approx(0.2)),
    ]
    printed = streamavg_json(
        "budget", plant.path, "co2", *(f"--{key}={value}" for key, value in bounds.items())
    )
    assert budget == {key: printed[key] for key in budget}
    assert client.get("/api/v1/budget?variable=co2").json()["total"] == pytest.approx(350)


def metrics_of(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_readiness_and_metrics_follow_the_health(plant, client):
    sources, outputs = plant.health.sources, plant.health.outputs
    assert client.get("/readyz").json() == {"detail": "a source has not answered"}
    sources["historian"] = SourceHealth(plant.start, False, {"flow": "timed out"}, tags=2)
    assert client.get("/readyz").json() == {"detail": "the results are catching up"}
    sources["historian"].caught_up = True
    assert client.head("/readyz").status_code == 200
    outputs["broker"] = OutputHealth(plant.store.last_sequence() - 7, "refused")
    answer = client.get("/readyz")
    assert (answer.status_code, answer.json()) == (503, {"detail": "an output is down"})

    metrics = metrics_of(client)
    age = (datetime.datetime.now(datetime.UTC) - datetime.datetime.fromisoformat(plant.at(0))).total_seconds()
    assert metrics["streamavg_source_lag_seconds", "historian"] == pytest.approx(age, abs=60)
    assert metrics["streamavg_result_age_seconds", "kg/h", "co2"] == pytest.approx(age - 7200, abs=60)
    assert metrics["streamavg_source_failing_tags", "historian"] == 1
    assert (metrics["streamavg_output_backlog_rows", "broker"], metrics["streamavg_output_up", "broker"]) == (
        7,
        0,
    )
    assert metrics["streamavg_expanded_uncertainty", "m3/h", "flow"] == pytest.approx(2)
    assert metrics["streamavg_value", "", "burner"] == 1
    assert ("streamavg_expanded_uncertainty", "", "burner") not in metrics


def test_the_grafana_dashboard_shows_just_the_metrics_that_there_are(client):
    dashboard = json.loads((Path(__file__).parents[2] / "deploy/grafana/streamavg.json").read_text())
    queries = " ".join(target["expr"] for panel in dashboard["panels"] for target in panel["targets"])
    served = re.findall(r"# TYPE (streamavg_\w+)", client.get("/metrics").text)
    assert set(re.findall(r"streamavg_\w+", queries)) == set(served)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGHUP")
def test_the_daemon_keeps_its_signals_and_reloads_on_the_same_port(tmp_path):
    plant = Plant(tmp_path, minutes=1)

    def plant_name():
        try:
            return client.get("/api/v1/status").json()["plant"]
        except httpx.TransportError:
            return None

    daemon = subprocess.Popen([*STREAMAVG, "run", plant.path], stderr=subprocess.PIPE, text=True)
    try:
        with httpx.Client(base_url=plant.url, trust_env=False, timeout=60) as client:
            wait_until(plant_name, "the daemon")
            with client.stream("GET", "/api/v1/stream") as answer:
                plant.path.write_text(plant.path.read_text().replace("Test plant", "Renamed"))
                daemon.send_signal(signal.SIGHUP)
                assert answer.read().startswith(b"retry: ")
            wait_until(lambda: plant_name() == "Renamed", "the changed model")
        daemon.terminate()
        _, log = daemon.communicate(timeout=60)
    finally:
        daemon.kill()
    assert daemon.returncode == 0
    assert log.count(f"{plant.url}/") == 2 and "Traceback" not in log
