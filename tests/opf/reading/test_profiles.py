import re
from datetime import datetime, timedelta

import pytest

from jaxopf import InputError
from jaxopf.opf.reading.profiles import read_profiles

CLEAN = "hour,load,solar\n1,0.5,0\n2,0.75,0.125\n3,1,0.25\n"


@pytest.fixture
def read(tmp_path):
    def read(text, names=("load", "solar"), encoding="utf-8"):
        (tmp_path / "day.csv").write_bytes(text.encode(encoding))
        return read_profiles(tmp_path / "day.csv", names)

    return read


def timed(heading, times):
    return f"{heading},load,solar\n" + "".join(f"{time},1,0\n" for time in times)


SAME = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces": CLEAN.replace(",", "   "),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Profiles, July 2020\n\n" + CLEAN,
    "title and semicolons": "Profiles, July 2020\n" + CLEAN.replace(",", ";"),
    "comments": "# load, solar\n" + CLEAN + "# end\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "quoted": re.sub(r"([^,\n]+)", r'"\1"', CLEAN),
    "quoted decimal commas": re.sub(r"(\d)\.(\d+)", r'"\1,\2"', CLEAN),
    "padded": CLEAN.replace(",", " , ").replace("\n", ",\r\n"),
    "capitals": CLEAN.upper(),
    "percent": CLEAN.replace("0.75", "75%"),
    "exponent": CLEAN.replace("0.125", "1.25E-01"),
    "unused text": "load,note,solar\n0.5,,0\n0.75,n/a,0.125\n1,peak,0.25",
}


@pytest.mark.parametrize("form", SAME)
def test_forms_give_the_clean_result(read, form):
    columns, hours, _ = read(SAME[form])
    assert {name: values.tolist() for name, values in columns.items()} == {
        "load": [0.5, 0.75, 1],
        "solar": [0, 0.125, 0.25],
    }
    assert hours is None


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(read, encoding):
    assert read("Été\n1\n2\n", ["Été"], encoding).columns["Été"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a,load\n1,1.250\n2,1.100", [1.25, 1.1]),
        ("a;load\n1;1.250\n2;0.5", [1.25, 0.5]),
        ("a;load\n1;1,250\n2;0,5", [1.25, 0.5]),
        ("a;load\n1;1.250\n2;1.100,5", [1250, 1100.5]),
        ('a,load\n1,"1,250"\n2,"1,100.5"', [1250, 1100.5]),
        ("a;load\n1;1 250,5\n2;−3", [1250.5, -3]),
    ],
)
def test_the_file_shows_what_a_mark_means(read, text, values):
    assert read(text, ["load"]).columns["load"].tolist() == values


@pytest.mark.parametrize(
    ("heading", "times", "hours"),
    [
        ("time", ["2020-07-06T23:45", "2020-07-07T00:00", "2020-07-07T00:15"], 0.25),
        ("", ["2020-07-06 01:00:00", "2020-07-06 03:00:00"], 2),
        ("when", ["2020-03-29 01:00+01:00", "2020-03-29 03:00+02:00", "2020-03-29 02:00Z"], 1),
        ("Zeit", ["31.01.2020 23:30", "31.01.2020 24:00", "01.02.2020 00:30"], 0.5),
        ("time", ["1/2/2020 11:00 PM", "1/3/2020 12:00 AM", "1/3/2020 1:00 AM"], 1),
        ("time", ["23:00", "23:30", "00:00"], 0.5),
        ("date", ["01/02/2020", "02/02/2020", "03/02/2020"], 24),
        ("date,time", ["2020-07-06,18:00", "2020-07-07,00:00"], 6),
        ("date,hour", ["2020-07-06,23", "2020-07-06,24", "2020-07-07,1"], None),
        ("Year,Month,Day,Period", ["2020,1,31,1", "2020,1,31,2", "2020,2,1,1"], None),
        ("hour", [22, 23, 0, 1], None),
        ("hour", [0, 0.25, 0.5], 0.25),
        ("time (min)", [0, 30, 60], 0.5),
        ("timestamp", [1594000800, 1594001700], 0.25),
        ("time", [44018, 44018.04167, 44018.08333], 1),
    ],
)
def test_times_give_the_step(read, heading, times, hours):
    assert read(timed(heading, times)).hours == pytest.approx(hours)


def test_a_year_of_hours(read):
    times = (datetime(2021, 1, 1) + timedelta(hours=k) for k in range(8760))
    columns, hours, _ = read(timed("time", (f"{time:%d/%m/%Y %H:%M}" for time in times)))
    assert (len(columns["load"]), hours) == (8760, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("0.75", ""), "line 3: 'load' is blank"),
        (CLEAN.replace("0.75", "high"), "line 3: 'load' is 'high', not a finite number"),
        (CLEAN.replace("0.75", "NaN"), "line 3: 'load' is 'NaN'"),
        (CLEAN.replace("0.75", "1e999"), "line 3: 'load' is '1e999'"),
        (CLEAN.replace("0.75", "0.7.5"), "line 3: 'load' is '0.7.5'"),
        (CLEAN.replace("0.75,", ""), r"line 3: the row has 2 cell\(s\), but the header has 3"),
        (CLEAN.replace(".", ","), "line 2: the row has 4 .* decimal commas"),
        (CLEAN.replace("0.75", '"0.75'), "line 3: a quotation mark is not closed"),
        (CLEAN.replace("solar", "solr"), "line 1: there is no column 'solar'. Did you mean 'solr'"),
        (CLEAN.replace("hour", "load"), "line 1: there are 2 columns named 'load'"),
        (CLEAN.partition("\n")[2], "line 1: there is no header row"),
        ("hour,load,solar\n", "line 1: there are no rows below the header"),
        (CLEAN + "Total,2.25,0.375\n", "line 5: this row is a summary"),
        ("load;solar\n1,250;0\n", "line 2: .* decimal or a thousands separator"),
        ("load;solar\n1.250;0\n", "line 2: .* decimal or a thousands separator"),
        ("load;solar\n0,5;0\n0.5;0\n", "line 3: 0.5 has a decimal point, but 0,5 on line 2"),
        (timed("hour", [1, 2, 4, 5]), "line 4: hour 4 follows 2, so there is a gap"),
        (timed("hour", [1, 2, 2, 3]), "line 4: hour 2 repeats"),
        (timed("hour", [1, 3, 2, 4]), "line 4: .* out of order"),
        (timed("hour", [1, "", 3]), "line 3: 'hour' is blank"),
        (timed("time", ["01:00", "02:00", "04:00"]), "line 4: .* gap.* clocks"),
        (timed("time", ["01:00", "soon"]), "line 3: 'time' is 'soon', not a time"),
        (timed("date", ["2020-02-28", "2020-02-30"]), "line 3: .* not a date"),
        (timed("date", ["01/02/2020", "02/02/2020"]), "line 3: .* day or the month first"),
        (timed("date,hour", ["2020-07-06,23", "2020-07-06,24", "2020-07-08,1"]), "line 4: .* gap"),
    ],
)
def test_faults_name_the_file_line_and_cause(read, text, message):
    with pytest.raises(InputError, match=rf"day\.csv, {message}"):
        read(text)


def test_an_empty_row_of_a_lone_column_is_a_missing_value(read):
    with pytest.raises(InputError, match="line 3: 'load' is blank"):
        read("load\n1\n\n2\n3\n", ["load"])
