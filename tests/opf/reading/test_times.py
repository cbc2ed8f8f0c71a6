"""What a table of profiles says of time and of units is used or refused, never passed over."""

import warnings

import numpy as np
import pytest

import jaxopf

POINT = {"Pg2": 48, "Pg5": 21, "Pg8": 21, "Pg11": 12, "Pg13": 12, "Vg1": 1.06, "Vg2": 1.04}
POINT |= {"Vg5": 1.01, "Vg8": 1.02, "Vg11": 1.05, "Vg13": 1.05}
pytestmark = pytest.mark.filterwarnings("error::jaxopf.InputWarning")


@pytest.fixture
def problem_with(tmp_path):
    def load(text, **periods):
        (tmp_path / "day.csv").write_text(text)
        periods = {"profiles": str(tmp_path / "day.csv"), "load": "load"} | periods
        return jaxopf.load_problem({"case": "ieee30", "periods": periods})

    return load


def table(heading, times):
    rows = zip(times.split("|"), (0.8, 0.85, 0.9), strict=False)
    return f"{heading},load\n" + "".join(f"{time},{load}\n" for time, load in rows)


def quarters(form, between=" - "):
    times = [form.format(minute) for minute in ("00", "15", "30", "45")]
    return "|".join(f"{times[k]}{between}{times[k + 1]}" for k in range(3))


@pytest.mark.parametrize(
    ("heading", "times", "hours"),
    [
        ("Time", "00:00-01:00|01:00-02:00|02:00-03:00", 1),
        ("Time", "22:00-23:00|23:00-00:00|00:00-01:00", 1),
        ("Time", "23:00–23:30|23:30–24:00|00:00–00:30", 0.5),
        ("Hour", "0-2|2-4|4-6", 2),
        ("Slot", quarters("9:{} AM", " to "), 0.25),
        ("MTU", quarters("01.06.2024 00:{}").replace("|", " (CET/CEST)|") + " (CET/CEST)", 0.25),
        ("Time (UTC)", quarters("01.06.2024 00:{}"), 0.25),
        ("when", quarters("2024-06-01T00:{}Z", "/"), 0.25),
        ("when", "2024-06-01 00:00-00:15|2024-06-01 00:15-00:30|2024-06-01 00:30-00:45", 0.25),
        ("time", "2024-06-01T04:00-05:00|2024-06-01T05:00-05:00|2024-06-01T06:00-05:00", 1),
        ("time", "2024-03-10T00:00-05:00|2024-03-10T01:00-05:00|2024-03-10T03:00-04:00", 1),
        ("time", "2024-03-31 00:00 CET|2024-03-31 01:00 CET|2024-03-31 03:00 CEST", 1),
        ("time", "20240601:0000|20240601:0100|20240601:0200", 1),
        ("time", "202406010000|202406010015|202406010030", 0.25),
        ("date", "2024060100|2024060101|2024060102", 1),
        ("time", "0000|0015|0030", 0.25),
        ("Time (minutes)", "0|15|30", 0.25),
        ("hour", "H1|H2|H3", 1),
        ("period", "night|day|peak", 1),
    ],
)
def test_a_period_lasts_what_the_file_says(problem_with, heading, times, hours):
    schedule = {name: [value] * 3 for name, value in POINT.items()}
    found = jaxopf.verify(schedule, problem_with(table(heading, times))).objective
    assert found == pytest.approx(1969.8042 * hours, abs=1e-4)


def test_one_interval_has_its_length(problem_with):
    assert problem_with(table("Time", "00:00-00:15")).setup.periods.hours == 0.25


def test_intervals_with_gaps_between_them_are_refused(problem_with):
    with pytest.raises(jaxopf.InputError, match=r"line 2: .* lasts 0.25 h, but the rows are 1 h"):
        problem_with(table("Time", "00:00 - 00:15|01:00 - 01:15|02:00 - 02:15"))


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        ("Zeit", "Mo 00h00|Mo 00h15|Mo 00h30"),
        ("stamp", "Sat Jun 1 00:00:00 2024|Sat Jun 1 00:15:00 2024|Sat Jun 1 00:30:00 2024"),
        ("time", "0|15|30"),
        ("Delivery time", "0.0|0.5|1.0"),
        ("duration", "6|6|6"),
        ("day,period", "1,1|1,2|2,1"),
    ],
)
def test_a_time_that_is_not_understood_needs_the_hours(problem_with, heading, times):
    with pytest.raises(jaxopf.InputError, match=r"day.csv, line \d: .* give periods.hours"):
        problem_with(table(heading, times))
    assert problem_with(table(heading, times), hours=0.5).setup.periods.hours == 0.5


def test_a_legend_below_the_table_is_left_out_but_a_faulty_row_is_not(problem_with):
    text = table("time", "0:00|1:00|2:00")
    assert problem_with(text + "\nload: share of the peak\n").periods == 3
    with pytest.raises(jaxopf.InputError, match="line 6"):
        problem_with(text + "\n3:00,missing\n")


def test_columns_may_be_named_by_numbers(problem_with):
    loads = [{"buses": [7], "profile": "1", "unit": "MW"}]
    text = "Day,Period,1,2\n1,1,20,28\n1,2,22,30\n1,3,24,31\n"
    problem = problem_with(text, load=None, bus_loads=loads)
    assert problem.profiles.columns["1"].tolist() == [20, 22, 24]


@pytest.mark.parametrize(("name", "values"), [("load", (200, 250)), ("Load (MW)", (0.4, 0.5))])
def test_megawatts_as_a_factor_are_warned_of_and_can_be_scaled(problem_with, name, values):
    text = f"{name}\n" + "".join(f"{value}\n" for value in values)
    with pytest.warns(jaxopf.InputWarning, match="taken as a factor.*scale_to_peak"):
        problem = problem_with(text, load=name)
    scaled = problem.updated(periods={"scale_to_peak": [name]})
    assert np.allclose(jaxopf.verify(scaled.lower, scaled).demand_mw, [0.8 * 283.4, 283.4])
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match="no profile"):
        problem.updated(periods={"scale_to_peak": ["other"]})


def test_kilowatts_as_megawatts_are_warned_of(problem_with):
    loads = [{"buses": [7], "profile": "works (kW)", "unit": "MW"}]
    with pytest.warns(jaxopf.InputWarning, match="read in MW, whatever its heading says"):
        problem_with("works (kW)\n20\n", load=None, bus_loads=loads)
