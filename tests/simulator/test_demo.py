import os
import re
import signal
import socket
import subprocess
from datetime import datetime
from itertools import takewhile
from pathlib import Path

import httpx
import numpy as np
import pytest
from asyncua.sync import Client

from streamavg.core.times import DAY, HOUR, SECOND, from_datetime
from streamavg_adapters.simulator import demo as demo_module
from streamavg_adapters.simulator.boiler_house import INSTRUMENTS, heat
from tests.support.programs import STREAMAVG, free_port, streamavg, streamavg_json, wait_until


def test_the_demo_shows_results_and_ends_by_itself(tmp_path):
    scratch = dict.fromkeys(("TMPDIR", "TEMP"), str(tmp_path))
    command = [*STREAMAVG, "demo", "--duration", "1"]
    done = subprocess.run(
        command, capture_output=True, encoding="utf-8", timeout=300, env=os.environ | scratch
    )
    assert done.returncode == 0, done.stderr
    assert re.search(r"co2 +[\d.]+ ± [\d.]+ +t/h +[\d.]+ ± [\d.]+ +t ", done.stdout)
    by_hour = done.stdout.partition("By hour")[2]
    assert "inactive" in by_hour and "incomplete" in by_hour
    assert (
        "warning" not in done.stderr.replace("warning: alarm raised", "") and "Traceback" not in done.stderr
    )
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_the_running_demo_can_be_queried_and_stopped():
    with subprocess.Popen([*STREAMAVG, "demo"], stdout=subprocess.PIPE, encoding="utf-8") as demo:
        try:
            introduction = "".join(takewhile(lambda line: not line.startswith("While"), demo.stdout))
            model = Path(re.search(r"model +(.+)", introduction)[1])
            next(line for line in demo.stdout if line.startswith("By minute"))
            rows = streamavg_json("query", model, "--period", "day")
            shifts = streamavg_json("query", model, "--period", "shift", "--variable", "efficiency")
            dashboard = re.search(r"dashboard +(\S+)", introduction)[1]
            served = httpx.get(
                f"{dashboard}api/v1/results?variable=co2&period=day", timeout=60, trust_env=False
            )
            wait_until(
                lambda: "gaps" in httpx.get(f"{dashboard}api/v1/alarms", timeout=60, trust_env=False).text,
                "the alarm",
            )
            url, node = re.search(r"OPC UA +(\S+) +\(nsu=urn:streamavg;s=(\S+)\)", introduction).groups()
            with Client(url, timeout=60) as client:
                index = client.get_namespace_index("urn:streamavg")
                shown = client.get_node(f"ns={index};s={node}").read_data_value(raise_on_bad_status=False)
        finally:
            demo.send_signal(signal.SIGTERM)
            demo.communicate(timeout=60)
    assert demo.returncode == 0 and not model.exists()

    # The first day, against the plant as it truly ran: Nm3/h × MJ/Nm3 × 56.1 t/TJ, second by second.
    first = {row["variable"]: row for row in rows if row["start"] == rows[0]["start"]}
    start = from_datetime(datetime.fromisoformat(rows[0]["start"]))
    times = np.arange(start, start + DAY, SECOND)
    megajoules = (INSTRUMENTS["FT101"].truth(times) * INSTRUMENTS["QT102"].truth(times)).sum() / 3600
    assert first["co2"]["total"] == pytest.approx(megajoules * 56.1e-6, rel=0.002)
    assert served.json()[0]["total"] == first["co2"]["total"] and shown.Value.Value >= 0
    # The first whole shift, in the minutes in which the thermometer worked.
    early = next(row for row in shifts if row["label"] == "early")
    times = np.arange(start + 6 * HOUR, start + 14 * HOUR, SECOND)
    times = times[INSTRUMENTS["TT203"].works(times)]
    fuel = (INSTRUMENTS["FT101"].truth(times) * INSTRUMENTS["QT102"].truth(times)).sum() / 3600
    assert early["value"] == pytest.approx(100 * heat(times).sum() / fuel, abs=0.1)


def test_a_port_that_is_taken_gives_way_to_a_free_one():
    with socket.create_server(("127.0.0.1", 0)) as other:
        taken, free = other.getsockname()[1], free_port()
        ports = demo_module._free_ports({"http_port": taken, "opcua_port": free})
    assert ports["http_port"] not in (0, taken) and ports["opcua_port"] == free


def test_a_wrong_duration_is_refused():
    done = streamavg("demo", "--duration", "soon")
    assert done.returncode == 2 and "--duration" in done.stderr
