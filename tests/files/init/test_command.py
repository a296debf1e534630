import tomllib
from datetime import datetime, timedelta

import pytest

from tests.support.programs import streamavg, streamavg_json


def day_of_readings():
    """Every quarter of an hour, through a day and to its end."""
    lines = ["Zeit;Flow (m3/h);Gas meter [m3];Energy (kWh);Pump;Heat [tons];Remark;Temp [°C];Batch ID"]
    for n in range(97):
        time = datetime(2026, 2, 13) + timedelta(minutes=15 * n)
        meter = 0 if n == 50 else 5000 + 2 * n
        cells = [60 + n % 3 - 1, meter, f"2,{n % 2 * 5}", "on" if n < 24 else "off", n % 7, "fine", n, 1]
        lines.append(f"{time:%d.%m.%Y %H:%M};" + ";".join(map(str, cells)))
    return "\n".join(lines) + "\n"


def started(exports, text, *options):
    model = exports.folder / "models" / "plant.toml"
    model.parent.mkdir()
    done = streamavg("init", exports.save(text), "--output", model, *options)
    assert done.returncode == 0, done.stderr
    return model


def test_init_fits_a_method_to_each_column(exports):
    model = started(exports, day_of_readings())
    assert tomllib.loads(model.read_text("utf-8"))["tags"] == {
        "Flow": {
            "address": "Flow (m3/h)",
            "unit": "m3/h",
            "total": "m3",
            "method": "step",
            "max_gap": "30min",
        },
        "Gas_meter": {"address": "Gas meter [m3]", "unit": "m3", "total": "m3", "method": "counter"}
        | {"max_rate": 20, "max_gap": "30min"},
        "Energy": {
            "address": "Energy (kWh)",
            "unit": "kWh",
            "total": "kWh",
            "method": "amount",
            "interval": "15min",
        },
        "Pump": {"method": "step", "max_gap": "30min"},
        "Heat": {"address": "Heat [tons]", "method": "step", "max_gap": "30min"},
        "Temp": {"address": "Temp [°C]", "unit": "degC", "method": "step", "max_gap": "30min"},
    }
    # Beside an amount, the other columns are taken to describe whole intervals too.
    assert model.read_text("utf-8").count("unknown, not perfect") == 6
    rows = streamavg_json("compute", model, "--period", "all", "--to", "2026-02-14")
    totals = {row["variable"]: row["total"] for row in rows if row["total"]}
    assert totals == pytest.approx({"Flow": 60 * 24, "Gas_meter": 2 * 96, "Energy": 48 * 4.5})


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("time,tag,value,unit\n{A},FT-101.PV,1,t/h\n{A},min,2,\n{A},7,3,\n", ["FT_101_PV", "min_2", "tag_7"]),
        ("{A},1,2\n{B},3,4\n", ["column_2", "column_3"]),
        ("time,meter,reading\n{A},a,1\n{A},b,2\n{B},a,3\n{B},b,4\n", ["a", "b"]),
        ("time,stack,x,y\n{A},a,1,1\n{A},b,2,2\n{B},a,3,3\n{B},b,4,4\n", ["x", "y"]),
        ('time,x,x,${{HOME}},"a""\\\n[b"\n{A},1,2,3,4\n', ["x", "x_2", "HOME", "a_b"]),
    ],
)
def test_the_printed_model_runs_as_it_is(exports, text, names):
    done = streamavg("init", exports.save(text.format(A="2026-02-13 10:00", B="2026-02-13 10:05")))
    rows = streamavg_json("compute", exports.save(done.stdout, "model.toml"), "--period", "all")
    assert [row["variable"] for row in rows if row["value"]] == names


def test_init_takes_the_key_that_an_unclear_file_needs(exports):
    text = "time,flow\n01/02/2026 10:00,5\n"
    refused = streamavg("init", exports.save(text))
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "date_order" in refused.stderr and "--set" in refused.stderr
    model = started(exports, text, "--set", "date_order=day_first", "--timezone", "Europe/Berlin")
    assert streamavg_json("compute", model)[0]["start"] == "2026-02-01T10:00:00+01:00"


def test_init_bridges_the_usual_gaps_of_uneven_samples(exports):
    rows = "".join(f"2026-02-13 10:{minute:02},{minute % 7}\n" for minute in (0, 1, 5, 7, 11, 12, 15))
    model = tomllib.loads(started(exports, f"time,level\n{rows}").read_text("utf-8"))
    assert model["tags"] == {"level": {"method": "linear", "max_gap": "10min"}}


def test_init_overwrites_nothing(exports):
    path = exports.save("time,flow\n2026-02-13 10:00,5\n")
    assert streamavg("init", path, "-o", path).returncode == 2
    assert path.read_text().startswith("time,flow")


@pytest.mark.parametrize(("stamp", "first_hour"), [("start", 1), ("end", 0)])
def test_the_last_amount_counts_whole_and_the_account_goes_to_standard_error(exports, stamp, first_hour):
    exports.save("time,heat\n2026-02-13 01:00,10\n2026-02-13 02:00,\n2026-02-13 03:00,30\n")
    model = exports.save(
        f'[sources.meter]\nkind = "file"\npath = "export.csv"\nblank = "zero"\nstamp = "{stamp}"\n'
        '[tags.heat]\nunit = "kWh"\ntotal = "kWh"\nmethod = "amount"\ninterval = "1h"\n',
        "model.toml",
    )
    rows = streamavg_json("compute", model)
    assert [(int(row["start"][11:13]) - first_hour, row["total"]) for row in rows] == [
        (0, 10),
        (1, 0),
        (2, 30),
    ]
    assert "export.csv: 3 rows read, 0 bad, 0 skipped, 0 conflicting" in streamavg("compute", model).stderr


def test_a_counter_beside_rows_stamped_at_the_end_stays_in_place(exports):
    exports.save("time,meter\n2026-02-13 01:00,100\n2026-02-13 02:00,107\n")
    model = exports.save(
        '[sources.meter]\nkind = "file"\npath = "export.csv"\nstamp = "end"\n'
        '[tags.meter]\nunit = "kWh"\ntotal = "kWh"\nmethod = "counter"\nmax_rate = 50\n',
        "model.toml",
    )
    first = streamavg_json("compute", model)[0]
    assert (first["start"], first["total"]) == ("2026-02-13T01:00:00+00:00", pytest.approx(7))
