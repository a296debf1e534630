import pytest

from streamavg.errors import InputError

A, B = "2026-02-13 10:00", "2026-02-13 11:00"
FLOW = [(A, 1.5), (B, 2.5)]
BOTH = {"flow": FLOW, "temp": [(A, 20), (B, 21)]}

TWO_TAGS = {
    "wide": f"time,flow,temp\n{A},1.5,20\n{B},2.5,21\n",
    "long": f"time,tag,value\n{A},flow,1.5\n{A},temp,20\n{B},flow,2.5\n{B},temp,21\n{B},other,x\n",
    "long by tag": f"Name,Time,Value\nflow,{A},1.5\nflow,{B},2.5\ntemp,{A},20\ntemp,{B},21\n",
    "long with other names": f"when,what,much\n{A},flow,1.5\n{A},temp,20\n{B},flow,2.5\n{B},temp,21\n",
    "long without header": f"flow,{A},1.5,Good\ntemp,{A},20,Good\nflow,{B},2.5,Good\ntemp,{B},21,Good\n",
    "case and spaces": f" TIME , Flow ,TEMP \n{A} , 1.5 , 20\n{B}, 2.5, 21\n",
    "long case and spaces": f"Time,TAG,Value\n{A}, FLOW ,1.5\n{A},Temp,20\n{B},flow,2.5\n{B},temp ,21\n",
    "time last": f"temp,flow,time\n20,1.5,{A}\n21,2.5,{B}\n",
    "newest first": f"time,flow,temp\n{B},2.5,21\n{A},1.5,20\n",
    "units in names": f"time,flow (m3/h),temp [°C]\n{A},1.5,20\n{B},2.5,21\n",
    "unit row": f"time,flow,temp\n,m3/h,°C\n{A},1.5,20\n{B},2.5,21\n",
    "group row": f",Boiler,Boiler\ntime,flow,temp\n{A},1.5,20\n{B},2.5,21\n",
    "title": f"Boiler report\nExported:,{B}\nRows,2\n\ntime,flow,temp\n\n{A},1.5,20\n,,\n{B},2.5,21\n\n",
    "dated title": f"2026-02-14,Daily report\ntime,flow,temp\n{A},1.5,20\n{B},2.5,21\n",
    "details": f"Tag,flow\nTime zone,UTC\nStart,{A}\n\ntime,temp,flow\n{A},20,1.5\n{B},21,2.5\n",
    "another time": f"time,flow,updated,temp\n{A},1.5,{B},20\n{B},2.5,{A},21\n",
    "total row": f"time,flow,temp\n{A},1.5,20\n{B},2.5,21\nTotal,4,41\n",
    "joined exports": f"time,flow,temp\n{A},1.5,20\ntime,flow,temp\n{B},2.5,21\n",
    "trailing separator": f"time,flow,temp\n{A},1.5,20,\n{B},2.5,21,\n",
    "date and time": "Date,Time,flow,temp\n13.02.2026,10:00,1.5,20\n13.02.2026,11:00:00,2.5,21\n",
    "time and date": "Time,Date,flow,temp\n10:00 AM,2/13/2026,1.5,20\n11:00 AM,2/13/2026,2.5,21\n",
    "date and hour": "day,hour,flow,temp\n2026-02-13,10,1.5,20\n2026-02-13,11,2.5,21\n",
    "date and range": "Datum;Zeit;flow;temp\n13.02.2026;10:00-11:00;1,5;20\n13.02.2026;11:00-12:00;2,5;21\n",
    "date in parts": "Year,Month,Day,Hour,flow,temp\n2026,2,13,10,1.5,20\n2026,2,13,11,2.5,21\n",
    "start and end": f"end,start,flow,temp\n{B},{A},1.5,20\n2026-02-13 12:00,{B},2.5,21\n",
    "time for each tag": "flow Time;flow ValueY;temp Time;temp ValueY\n"
    f"{A};1,5;{B};21\n{B};2,5;;\n;;{A};20\n",
    "names over times": f"flow,,temp,\n{A},1.5,{B},21\n{B},2.5,{A},20\n",
    "names over pairs": f"flow,,temp,\nTime,Value,Time,Value\n{A},1.5,{B},21\n{B},2.5,{A},20\n",
    "aligned columns": f"time               flow  temp\n{A}   1.5   20\n{A[:11]}11:00   2.5   21\n",
    "aligned date and time": f"date time flow temp\n{A} 1.5 20\n{B} 2.5 21\n",
    "line break in a cell": f'time,note,flow,temp\n{A},"a,\nb",1.5,20\n{B},2" pipe,2.5,21\n',
    "separator line": f"sep=;\ntime;flow;temp\n{A};1.5;20\n{B};2.5;21\n",
    "campbell": f'"TOA5","Site","CR1000"\n"TIMESTAMP","RECORD","flow","flow_TMx","temp"\n'
    f'"TS","RN","m3/h","",""\n'
    f'"","","Avg","TMx","Smp"\n"{A}:00",1,1.5,"{B}:00",20\n"{B}:00",2,2.5,"{A}:00",21\n',
}


@pytest.mark.parametrize("text", TWO_TAGS.values(), ids=TWO_TAGS)
def test_every_layout_gives_the_same_samples(exports, text):
    assert exports.read(text, ["flow", "temp"]) == BOTH


@pytest.mark.parametrize(
    "text",
    [
        f"{A},1.5\n{B},2.5\n",
        f"timestamp,value\n{A},1.5\n{B},2.5\n",
        f"Timestamp,Value,Units\n{A},1.5,m3/h\n{B},2.5,m3/h\n",
        f"{A}\t1.5\tGood\n{B}\t2.5\tGood\n",
        "1770976800,1.5\n1770980400,2.5\n",
    ],
)
def test_the_only_value_column_serves_the_only_tag(exports, text):
    assert exports.flow(text) == FLOW


def test_a_file_for_each_tag_is_known_by_its_name(exports):
    exports.save(f"time,value\n{A},1.5\n{B},2.5\n", "flow.csv")
    exports.save(f"{A},20\n{B},21\n", "TEMP.CSV")
    assert exports.read(exports.folder / "*.csv", ["flow", "temp"]) == BOTH


def test_a_tag_of_a_long_table_may_be_named_like_a_column(exports):
    text = f"time,tag,value,quality\n{A},flow,1.5,good\n{A},quality,0.9,good\n"
    assert exports.read(text, ["flow", "quality"]) == {"flow": FLOW[:1], "quality": [(A, 0.9)]}


@pytest.mark.parametrize("between", ["time,flow", "restart,by operator"])
def test_rows_without_numbers_are_not_taken_for_a_title(exports, between):
    assert exports.flow(f"time,flow\n{A},on\n{between}\n{B},0\n") == [(A, 1), (B, 0)]


def test_columns_without_names_are_known_by_place(exports):
    assert exports.read(f"{A},20,1.5\n{B},21,2.5\n", ["column 3"]) == {"column 3": FLOW}


def test_readings_that_look_like_dates_are_values(exports):
    assert exports.flow(f"flow,time\n46000.5,{A}\n46001.5,{B}\n") == [(A, 46000.5), (B, 46001.5)]


HISTORIANS = {
    "pi": "Tag,Timestamp,Value,Status,Questionable\nflow,13-Feb-26 10:00:00,1.5,0,False\n"
    "flow,13-Feb-26 11:00:00,I/O Timeout,-246,False\n",
    "pi datalink": "Number of Values:,2\n13-Feb-26 10:00:00,1.5\n13-Feb-26 11:00:00,I/O Timeout\n",
    "wincc panel": '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"\n'
    '"flow";"13.02.2026 10:00:00";1,5;1;46066416666,67\n"flow";"13.02.2026 11:00:00";0;0;46066458333,33\n'
    '"$RT_OFF$";"13.02.2026 11:00:01";0;2;46066458344,9\n"$RT_COUNT$";4;;;;\n',
    "wincc archive": f"ValueName;Timestamp;RealValue;Quality;Flags\nflow;{A};1,5;128;0\nflow;{B};0;0;0\n",
    "aveva": "DateTime,TagName,Value,vValue,Quality,QualityDetail\n"
    f"{A}:00.0000000,flow,1.5,1.5,0,192\n{B}:00.0000000,flow,7,7,1,24\n",
    "ignition": "tagpath,intvalue,floatvalue,dataintegrity,t_stamp\n"
    "flow,,1.5,192,1770976800000\nflow,3,,500,1770980400000\n",
    "quality for each tag": "time,flow,flow Quality,temp,temp Quality\n"
    f"{A},1.5,Good,1,Bad\n{B},2,Bad,1,Good\n",
    "aveva in short": f"DateTime,TagName,Value,Quality\n{A},flow,1.5,0\n{B},flow,7,1\n",
    "aveva with opc codes": f"DateTime,TagName,Value,Quality\n{A},flow,1.5,192\n{B},flow,7,0\n",
    "ignition dataset": f"#NAMES\nt_stamp,flow\n#TYPES\ndate,D\n#ROWS,2\n{A}:00.000,1.5\n{B}:00.000,NaN\n",
    "repeated quality": f"time,flow,Quality,temp,Quality\n{A},1.5,192,1,0\n{B},,0,1,192\n",
}


@pytest.mark.parametrize("text", HISTORIANS.values(), ids=HISTORIANS)
def test_exports_of_historians(exports, text):
    assert exports.flow(text) == [(A, 1.5), (B, "bad")]


STACKS = f"unit,time,flow,temp\n1,{A},1.5,0\n1,{B},2.5,0\nCT2,{A},8,0\nCT2,{B},9,0\n"


@pytest.mark.parametrize("wanted", [1, "1", 1.0, ["1", "3"]])
def test_where_chooses_rows(exports, wanted):
    assert exports.flow(STACKS, where={"UNIT": wanted}) == FLOW
    assert "2 left out by `where`" in exports.account


def test_stated_columns(exports):
    text = f"a,b,c,d,e,f\n{B},{A},7,0,1.5,x\n{A},{B},7,0,2.5,x\n"
    keys = {"time_column": "b", "tag_column": "c", "value_column": "e", "quality_column": "f"}
    assert exports.read(text, ["7"], quality={"good": "x"}, **keys) == {"7": FLOW}


def test_lines_choose_one_of_several_tables(exports):
    text = "One\nTime,Value\n12:00:10,1\n\nTwo\nTime,Value\n12:00:20,2\n12:00:30,3\nTime,Value\n12:00:40,4\n"
    rows = exports.flow(text, lines=[6, 8], time_format="%H:%M:%S")
    assert rows == [("1970-01-01 12:00:20", 2), ("1970-01-01 12:00:30", 3)]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (f"time,flwo\n{A},1\n", {}, "no column or tag 'flow'; did you mean 'flwo'"),
        (f"time,tag,value\n{A},flwo,1\n", {}, "no column or tag 'flow'; did you mean 'flwo'"),
        (f"time,flow,flow\n{A},1,2\n", {}, "fits both column 2.*column 3"),
        (STACKS, {}, 'column \'unit\' divides the rows.*where = { "unit" = "1" }'),
        (STACKS, {"where": {"unit": "9"}}, "passes `where`"),
        (STACKS, {"where": {"unti": "1"}}, "`where`: there is no column 'unti'; did you mean 'unit'"),
        (f"made,seen,flow\n{A},{B},1\n", {}, "several columns hold times.*`time_column`"),
        (f"time,flow\n{A},1\n{B},2,5\n", {}, "line 3 has more cells than the header"),
        (
            f"time,flow,temp\n{A},1,2\ntime,temp,flow\n{B},2,1\n",
            {},
            "line 3 begins a table with other columns",
        ),
        (f'time,flow\n{A},"1\n{B},2\n', {}, "line 2 has a quotation mark without its partner"),
        ("time,flow\n0,1\n10,2\n", {}, "no column of times"),
        ("date,period,flow\n" + "".join(f"2026-02-13,{n},{n}\n" for n in range(4)), {}, "no time of day"),
        ("date,time,flow\n2026-02-13,1075,1\n", {}, "cannot be read as a time.*`time_format`"),
        ("time,flow\n", {}, "no row"),
        ("\n", {}, "it is empty"),
    ],
)
def test_what_is_unclear_is_refused_with_its_mend(exports, text, keys, message):
    with pytest.raises(InputError, match=message):
        exports.flow(text, **keys)


def test_the_account_counts_each_kind_with_its_first_line(exports):
    rows = [
        f"{A},1",
        "",
        "2026-02-13 10:10,Bad Input",
        "2026-02-31 10:20,3",
        f"{A},4",
        f"{B},5",
        f"{B},5",
        "Sum,9",
    ]
    assert exports.flow("Title\ntime,flow\n" + "\n".join(rows) + "\n") == [
        (A, 4),
        ("2026-02-13 10:10", "bad"),
        (B, 5),
    ]
    assert (
        "export.csv: 5 rows read, 1 bad (first at line 5: 'Bad Input'), 2 skipped (first at line 6), "
        "1 conflicting (first at line 7)"
    ) in exports.account


def test_the_account_shows_rows_of_tags_that_the_model_lacks(exports):
    assert exports.flow(f"time,tag,value\n{A},flow,1.5\n{B},flow2,2\n{B},,3\n") == FLOW[:1]
    assert (
        "1 skipped (first at line 4), 0 conflicting, 1 of other tags (first at line 3: 'flow2')"
        in exports.account
    )


def test_of_overlapping_files_the_later_by_name_stands(exports):
    exports.save(f"time,flow\n{A},1.5\n{B},9\n", "part9.csv")
    exports.save(f"time,flow\n{B},2.5\n", "part10.csv")
    exports.save("locked", "~$part9.csv")
    assert exports.flow(exports.folder) == FLOW
    assert "1 conflicting with part9.csv" in exports.account
