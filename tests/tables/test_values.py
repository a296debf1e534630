import pytest

from streamavg.errors import InputError


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["12,5", "1.234,5", "1.234", "1.234.567"], [12.5, 1234.5, 1234, 1234567]),
        (["12.5", "1,234.5", "1,234", "1.234"], [12.5, 1234.5, 1234, 1.234]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1 234,5", "1\xa0234", "1'234.5"], [1234.5, 1234, 1234.5]),
        (["1,5E+03", "5.00E-06", ".38", "+7"], [1500, 5e-6, 0.38, 7]),
        (["−4.5", "(4.5)", "4.5-", "－４．５", "- 4.5"], [-4.5] * 5),
        (["TRUE", "false", "On", "OFF"], [1, 0, 1, 0]),
        (
            ["1", "I/O Timeout", "NaN", "inf", "#DIV/0!", "-", "1 2", "1.2.3", "ca. 5", "10²"],
            [1] + ["bad"] * 9,
        ),
    ],
)
def test_numbers_as_people_write_them(exports, cells, expected):
    assert exports.values(*cells) == expected


@pytest.mark.parametrize(("cell", "separator"), [("1.234", ";"), ("1,234", ";"), ('"1,234"', ",")])
def test_an_unclear_mark_needs_the_key(exports, cell, separator):
    with pytest.raises(InputError, match=r"line 3: .* can be 1.234 or 1234.*decimal ="):
        exports.values("7", cell, separator=separator)
    assert exports.values(cell, separator=separator, decimal="." if "." in cell else ",") == [1.234]
    assert exports.values(cell, separator=separator, decimal="," if "." in cell else ".") == [1234]


@pytest.mark.parametrize("header", ["time,name,value,unit", "time,site,flow,unit"])
def test_a_column_of_units_must_not_change_the_size(exports, header):
    text = f"{header}\n2026-02-13 10:00,flow,1,kWh\n2026-02-13 11:00,flow,2,KWH\n"
    assert len(exports.flow(text)) == 2
    with pytest.raises(InputError, match="'flow' are partly in Wh and partly in kWh"):
        exports.flow(text.replace("KWH", "Wh"))


def test_stated_states(exports):
    assert exports.values("Running", "STOPPED", "Fault", states={"running": 1, "stopped": 0}) == [1, 0, "bad"]
    assert exports.values("Running") == ["bad"]
    assert "`states`" in exports.account


@pytest.mark.parametrize(("blank", "expected"), [(None, [5, 6]), ("zero", [5, 0, 6]), ("bad", [5, "bad", 6])])
def test_empty_cells_of_a_wide_table(exports, blank, expected):
    assert exports.values("5", "", "6", blank=blank) == expected


def test_an_empty_value_of_a_long_table_is_bad(exports):
    assert exports.flow("time,tag,value\n2026-02-13 10:00,flow,\n") == [("2026-02-13 10:00", "bad")]


def qualities(exports, marks, name="quality", **keys):
    lines = [f"2026-02-13 10:{minute:02},flow,1,{mark}\n" for minute, mark in enumerate(marks.split(","))]
    rows = exports.flow(f"time,tag,value,{name}\n{''.join(lines)}", **keys)
    return "".join("g" if value == 1 else value[0] for _, value in rows)


@pytest.mark.parametrize(
    ("marks", "keys", "expected"),
    [
        ("Good,UNCERTAIN,bad,,Good_LocalOverride,BadNoCommunication,Questionable", {}, "gubggbu"),
        ("0,192,216,64,24,262336", {}, "bggubg"),
        ("0,1073741824,2147483648,0x80310000,-2144272384,0x00960000", {}, "gubbbg"),
        ("63,64,127,192,219", {"quality": "opc"}, "buugg"),
        ("0,0", {"name": "StatusCode"}, "gg"),
        ("1,0", {"name": "Validity"}, "gb"),
        ("true,false", {"name": "Good"}, "gb"),
        ("0,1", {"quality": "validity"}, "bg"),
        ("0,1,16", {"quality": "aveva"}, "gbu"),
        ("A,e,3.0", {"quality": {"good": ["A"], "uncertain": ["E"], "bad": [3]}}, "gub"),
        ("192,128", {"quality": {"codes": "opc", "good": [128]}}, "gg"),
        ("Open,Shut", {"name": "status", "quality_column": ""}, "gg"),
    ],
)
def test_quality(exports, marks, keys, expected):
    assert qualities(exports, marks, **keys) == expected


@pytest.mark.parametrize("marks", ["0,1", "0,0", "1,1", "A,good", "128,192", "220,192"])
def test_unclear_quality_needs_the_key(exports, marks):
    with pytest.raises(InputError, match=r"line 2: the meaning of quality .* state quality ="):
        qualities(exports, marks)


def test_a_column_that_a_tag_names_is_no_quality(exports):
    found = exports.read("time,flow,status\n2026-02-13 10:00,5,0\n", ["flow", "status"])
    assert found == {"flow": [("2026-02-13 10:00", 5)], "status": [("2026-02-13 10:00", 0)]}


@pytest.mark.parametrize(
    ("cells", "unit", "expected"),
    [
        (["19,9 °C", "-2°C", "50 °F"], "degC", [19.9, -2, 10]),
        (["950 W", "1.25 kW", "0", "3 bar"], None, [950, 1250, 0, "bad"]),
        (["950 W", "1.25 kW", "7"], "kW", [0.95, 1.25, 7]),
        (["1.234 kWh", "1,5 kWh"], "kWh", [1234, 1.5]),
        (["95.1%", "4 %"], "%", [95.1, 4]),
        (["95.1%"], None, [0.951]),
        # K may be a thousand here, and A a flag.
        (["950", "1.2 K", "12.5 A"], None, [950, "bad", "bad"]),
        (["12.5 A", "2 barg"], "bar", ["bad", "bad"]),
    ],
)
def test_units_in_cells_are_converted_to_the_tag_s(exports, cells, unit, expected):
    assert exports.values(*cells, unit=unit) == pytest.approx(expected)
