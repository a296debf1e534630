import csv
import json
import tomllib

import pytest
from asyncua import ua

from streamavg_adapters.opcua.certificates import Certificates, fingerprint
from tests.opcua.source.helpers import ramp
from tests.support.programs import streamavg


@pytest.fixture
def plant(historian):
    async def build():
        index, objects = historian.namespace, historian.server.nodes.objects
        await historian.add("flow", ramp(3))
        await historian.add("running", initial=True)
        await historian.add("message", initial="text")
        await historian.add('=odd "name"; \\', initial=1)
        for tag, unit in (("flow", "m³/h"), ('=odd "name"; \\', "furlongs\n[store]")):
            information = ua.EUInformation(DisplayName=ua.LocalizedText(unit))
            await historian.node(tag).add_property(index, "EngineeringUnits", information)
        for line in ("Line 1", "Line 2"):
            folder = await objects.add_folder(ua.NodeId(line, index), f"{index}:{line}")
            await folder.add_variable(index, "PV", 0.0)

    historian.run(build())
    return historian


def model_for(server, folder, rest=""):
    path = folder / "plant.toml"
    path.write_text(f'[sources.plc]\nkind = "opcua"\nurl = "{server.url}"\nsecurity = "none"\n{rest}')
    return path


def test_browse_lists_numbers_with_units_and_history(plant):
    rows = {row["path"]: row for row in json.loads(streamavg("browse", plant.url, "--format", "json").stdout)}
    assert rows.keys() == {"flow", "running", '=odd "name"; \\', "Line 1/PV", "Line 2/PV"}
    flow = rows["flow"]
    assert (flow["address"], flow["unit"], flow["history"]) == ("nsu=urn:test:historian;s=flow", "m³/h", True)
    assert (rows["running"]["type"], rows["running"]["history"]) == ("Boolean", False)

    table = streamavg("browse", plant.url, "--under", "nsu=urn:test:historian;s=Line 2").stdout
    assert [line.split()[0] for line in table.splitlines()] == ["path", "PV"]
    [row] = csv.DictReader(
        streamavg("browse", plant.url, "--match", "ODD", "--format", "csv").stdout.splitlines()
    )
    assert row["path"].startswith("'=")


def test_browse_writes_tags_that_fit_the_server(plant, tmp_path):
    model = model_for(plant, tmp_path, "[constants.flow]\nvalue = 1\n")
    entries = streamavg("browse", model, "--format", "toml").stdout
    tags = tomllib.loads(entries)["tags"]
    assert tags.keys() == {"flow_2", "running", "odd_name", "Line_1_PV", "Line_2_PV"}
    assert (tags["flow_2"]["unit"], tags["running"]["method"]) == ("m³/h", "step")
    model.write_text(model.read_text() + entries, encoding="utf-8")
    done = streamavg("check", model, "--connect")
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--under", "ns=2;s=absent"], "cannot browse"),
        (["--under", "ns=2"], "--under"),
        (["--source", "pcl"], "'plc'"),
    ],
)
def test_browse_refuses_a_wrong_call(options, words, historian, tmp_path):
    done = streamavg("browse", model_for(historian, tmp_path), *options)
    assert done.returncode == 2 and words in done.stderr


def test_trust_lists_adds_and_removes(secure_server, tmp_path, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", "s3cret-word")
    model = model_for(secure_server, tmp_path, 'user = "meter"\npassword = "${PLC_PASSWORD}"\n[tags.x]\n')
    model.write_text(model.read_text().replace('security = "none"\n', ""))
    theirs = fingerprint(secure_server.certificates.own().certificate)

    refused = streamavg("check", model, "--connect")
    assert refused.returncode == 1 and "streamavg trust" in refused.stderr
    assert theirs in streamavg("trust", model).stdout.partition("Refused")[2]
    assert streamavg("trust", model, theirs[:3]).returncode == 2
    assert streamavg("trust", model, theirs[:8].upper()).returncode == 0
    assert theirs in streamavg("trust", model).stdout.partition("Refused")[0]
    secure_server.certificates.trust(Certificates(tmp_path / "plant.state").own().certificate)
    assert "s=x" in streamavg("browse", model).stdout

    assert streamavg("trust", model, secure_server.certificates.own_file, "--remove").returncode == 0
    assert "not trusted" in streamavg("browse", model).stderr
    assert "not a certificate" in streamavg("trust", model, model).stderr
