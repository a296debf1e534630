"""Columns of quality, columns that divide series, and headers among other lines."""

import pytest

from streamavg.errors import InputError

A, B = "2026-02-13 10:00", "2026-02-13 11:00"

SECOND_IS = {
    "bad": [
        f"NAME,IP_TREND_TIME,IP_TREND_VALUE,IP_TREND_QSTATUS\nflow,{A},1.5,Good\nflow,{B},0,Bad\n",
        f"TagName,TimeStamp,Value,Confidence\nflow,{A},1.5,100\nflow,{B},0,-1\n",
        f"Time,flow - Value,flow - Confidence,temp - Value,temp - Confidence\n{A},1.5,100,1,-1\n{B},0,-1,1,100\n",
        f"TagName,TimeStamp,Value,Confidence\nflow,{A},1.5,100\nflow,{B},0,−1\nTotal,,1.5,199\n",
        f"Time,flow,temp,Status\n{A},1.5,20,Good\n{B},0,0,Bad\n",
        f"Time,flow,temp,Status\n{A},1.5,20,OK\n{B},0,0,Fault\n",
        f"Time,flow,temp,Status\n{A},1.5,20,192\n{B},0,0,24\n",
        f"Tijd,flow,temp,Kwaliteit\n{A},1.5,20,Good\n{B},0,0,Bad\n",
        f"Time,temp,Q1,flow,Q2\n{A},1,Bad,1.5,Good\n{B},1,Good,0,Bad\n",
        f"Time,flow,temp,temp flag,flow flag\n{A},1.5,1,Invalid,Valid\n{B},0,1,Valid,Invalid\n",
        f"Date,flow,Validité\n{A},1.5,Valide\n{B},0,Invalide\n",
        f"Время,flow,Качество\n{A},1.5,Хорошее\n{B},0,Плохое\n",
        f"t,item,val,sts\n{A},flow,1.5,192\n{B},flow,0,24\n",
        f"Time,flow,IsValid\n{A},1.5,True\n{B},0,False\n",
        f"Tag,Time,Value,PercentGood\nflow,{A},1.5,87.5\nflow,{B},0,0\n",
        f"NAME,TIME,VALUE,TREND_QLEVEL,TREND_QSTATUS\nflow,{A},1.5,Good,Good\nflow,{B},0,Bad,No Status\n",
    ],
    "uncertain": [
        f"Fecha,flow,Metodo_obtencion\n{A},1.5,R\n{B},2,E\n",
        f"Tijd,flow,Validatiestatus\n{A},1.5,Uitgelezen\n{B},2,Geschat\n",
        f"TagName,TimeStamp,Value,Confidence\nflow,{A},1.5,100\nflow,{B},2,99\n",
        f"TagName,TimeStamp,Value,Confidence\nflow,{A},1.5,100\nflow,{B},2,0\n",
        f"Time,flow,COST,NOTES\n{A},1.5,$1,Meter changed\n{B},2,$1,* This data was estimated\n",
        f"Time,flow,cost,Kind\n{A},1.5,1,Actual\n{B},2,1,Estimated\n",
        f"Time,flow,cost,Read type\n{A},1.5,1,A\n{B},2,1,E\n",
        f"Time,flow,cost,Flag\n{A},1.5,1,A\n{B},2,1,E\n",
        f"Time,flow,cost,Estimated?\n{A},1.5,1,N\n{B},2,1,Y\n",
        f"Zeit,flow,Status\n{A},1.5,Wahrer Wert\n{B},2,Ersatzwert\n",
    ],
    2: [
        f"Time,flow,temp,Pump state\n{A},1.5,20,OK\n{B},2,20,Fault\n",
        f"Time,flow,temp,Status\n{A},1.5,20,Running\n{B},2,20,Stopped\n",
        f"Time,flow,temp,Air\n{A},1.5,20,Good\n{B},2,20,Moderate\n",
        f"Time,flow,temp,temp flag\n{A},1.5,20,Good\n{B},2,20,Bad\n",
        f"Time,flow,Confidence\n{A},1.5,0.9\n{B},2,0.2\n",
        f"Time,flow,Description\n{A},1.5,Estimated steam flow\n{B},2,Estimated steam flow\n",
    ],
}


@pytest.mark.parametrize(("second", "text"), [(mark, text) for mark in SECOND_IS for text in SECOND_IS[mark]])
def test_quality_is_known_by_its_cells(exports, second, text):
    assert exports.flow(text) == [(A, 1.5), (B, second)]
    assert exports.flow(text, quality_column="", value_column="Value" if "TagName" in text else None)[0] == (
        A,
        1.5,
    )


def test_a_word_that_is_not_known_among_good_and_bad_is_asked_about(exports):
    with pytest.raises(InputError, match="line 3: the meaning of quality 'Initial'"):
        exports.flow(f"NAME,TIME,LEVEL,TREND_QSTATUS\nflow,{A},1.5,Good\nflow,{B},0,Initial\n")


def test_aveva_s_repeated_first_value_is_no_new_amount(exports):
    text = f"DateTime,TagName,Value,Quality\n{A},flow,7,133\n{B},flow,2,0\n"
    assert exports.flow(text) == [(A, 7), (B, 2)]
    assert exports.flow(text, method="ticket") == [(B, 2)]


def sensors(name, labels, values, sort=False):
    rows = [
        (f"2026-02-13 10:{5 * n:02}:{7 * k + 1:02}", label, value + n % 2)
        for k, (label, value) in enumerate(zip(labels, values, strict=True))
        for n in range(8)
    ]
    return f"time,{name},flow\n" + "".join(
        "{},{},{}\n".format(*row) for row in (sorted(rows) if sort else rows)
    )


@pytest.mark.parametrize(
    "text",
    [
        sensors("what", "ab", (20, 20)),
        sensors("what", "ab", (2000, 20), sort=True),
        sensors("entity_id", "ab", (20, 20), sort=True),
        sensors("Meter No", "12", (20, 20), sort=True),
    ],
    ids=range(4),
)
def test_series_that_run_side_by_side_are_not_merged(exports, text):
    name, label = text.split(",")[1], text.split("\n")[1].split(",")[1]
    with pytest.raises(InputError, match=f"column '{name}' divides the rows"):
        exports.flow(text)
    assert len(exports.flow(text, where={name: label})) == 8
    assert len(exports.flow(text, tag_column="")) == len(exports.flow(text, method="ticket")) == 16


def test_groups_that_may_be_series_draw_a_warning(exports):
    assert len(exports.flow(sensors("what", "ab", (20, 20), sort=True))) == 16
    assert "column 'what' may divide the rows (a, b)" in exports.account


@pytest.mark.parametrize("sort", [False, True])
def test_shifts_and_duty_meters_are_one_series(exports, sort):
    rows = [("AB"[n // 6 % 2], f"2026-02-13 {n:02}:00", n // 6 % 2 * 100) for n in range(24)]
    text = "meter,time,flow\n" + "".join(
        "{},{},{}\n".format(*row) for row in (sorted(rows) if sort else rows)
    )
    assert len(exports.flow(text)) == 24
    assert "divide" not in exports.account


def test_influx_annotations_before_each_series(exports):
    def series(field, values):
        lines = ["#group,false,false,true,true,false,false,true", "#default,_result,,,,,,"]
        lines += ["#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string"]
        lines += [",result,table,_start,_stop,_time,_value,_field"]
        bounds = "2026-02-13T00:00:00Z,2026-02-14T00:00:00Z"
        return (
            lines + [f",,0,{bounds},2026-02-13T1{n}:00:00Z,{v},{field}" for n, v in enumerate(values)] + [""]
        )

    text = "\n".join(line for n in range(6) for line in series(f"f{n}", [n, 2.5]))
    assert exports.read(text, ["f0", "f5"]) == {"f0": [(A, 0), (B, 2.5)], "f5": [(A, 5), (B, 2.5)]}


@pytest.mark.parametrize(
    "names",
    [
        "Ch\tCH1\tflow\nUnit\t°C\tm3/h\nSampling Data\n",
        "Ch\tCH1\tCH2\nTag\ttemp\tflow\nUnit\t°C\tm3/h\nDecimals\t1\t1\n",
    ],
)
def test_a_recorder_s_settings_are_no_header(exports, names):
    text = (
        f"Model\tR100\nTime Correction\tNone\nSampling Interval\t5\tmin\n{names}{A}\t20\t1.5\n{B}\t21\t2.5\n"
    )
    assert exports.flow(text) == [(A, 1.5), (B, 2.5)]


def test_a_model_may_call_influx_s_columns_by_their_types(exports):
    text = "#group,false,false,false\n#datatype,long,dateTime:RFC3339,double\n,table,_time,_value\n"
    text += ",0,2026-02-13T10:00:00Z,1.5\n,1,2026-02-13T10:00:00Z,7\n"
    assert exports.read(text, "01", tag_column="long", value_column="double") == {
        "0": [(A, 1.5)],
        "1": [(A, 7)],
    }


@pytest.mark.parametrize("address", ["TEMP MAX", "°C MAX"])
def test_repeated_names_are_told_apart_by_the_tag_or_the_unit_above(exports, address):
    text = f"Tag,FLOW,,TEMP,\nUnit,m3/h,,°C,\nTime,MIN,MAX,MIN,MAX\n{A},1,2,3,4\n"
    assert exports.read(text, [address]) == {address: [(A, 4)]}


def test_numbers_that_go_round_may_be_channels(exports):
    assert len(exports.flow(sensors("k", "12", (20, 20), sort=True))) == 16
    assert "column 'k' may divide the rows (1, 2)" in exports.account
    exports.flow(sensors("k", "01", (20, 20), sort=True))
    assert "divide" not in exports.account
