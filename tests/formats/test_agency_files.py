"""Exports of agencies and loggers, unedited; and tables in every ordinary spelling."""

import csv
import io
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gwda_hpc.errors import InputError
from support import PLAIN, SHARED, changed, needs_shared

EXPORTS = SHARED / "field" / "exports"
START = datetime(1950, 1, 1)


def read(project, start=START, **keys):
    """The times and heads of one site."""
    case = project.load(
        changed(
            PLAIN,
            time={"start": start, "end": 30000},
            observations={
                "sites": [{"name": "A", "x": 35, "y": 25}],
                "error": 0.1,
                "heads": {"site": "A", **keys},
            },
        )
    )
    return [
        start + timedelta(seconds=round(86400 * time)) for time in case.readings.time
    ], case.readings.value


def by_hand(name, starts, delimiter, spelling, when, what):
    """With nothing of ours: the rows that begin as `starts` says."""
    series = {}
    for row in csv.reader((EXPORTS / name).read_text("latin-1").splitlines(), delimiter=delimiter):
        if len(row) > what and starts(row) and row[what]:
            stamp = " ".join(row[column] for column in when)
            series[datetime.strptime(stamp, spelling)] = float(row[what].replace(",", "."))
    return sorted(series), np.array([series[time] for time in sorted(series)])


def dated(column):
    return lambda row: row[column][:2].isdigit() and len(row[column]) >= 10


@needs_shared
@pytest.mark.parametrize(
    ("name", "keys", "layout", "to_head"),
    [
        ("berlin_station_1_gws.csv", {}, (dated(0), ";", "%d.%m.%Y", [0], 1), lambda value: value),
        ("brandenburg_messreihen_25500006.csv", {}, (dated(0), ";", "%d.%m.%Y", [0], 1), lambda value: value),
        (
            "dino2019_B33F0080001_1.csv",
            {"columns": {"value": "Stand (cm t.o.v. NAP)"}},
            (dated(2), ",", "%d-%m-%Y", [2], 5),
            lambda value: value / 100,
        ),
        (
            "diver_PB01A.csv",
            {"datum": 20},
            (dated(0), ",", "%Y/%m/%d %H:%M:%S", [0], 1),
            lambda value: 20 + value / 100,
        ),
        (
            "usgs_gwlevels.rdb",
            {"columns": {"value": "lev_va"}, "depth_below": 1300},
            (lambda row: row[0] == "USGS", "\t", "%Y-%m-%d %H:%M", [3, 4], 6),
            lambda value: 1300 - 0.3048 * value,
        ),
        (
            "wiski_1024_FT1.csv",
            {},
            (dated(0), ";", "%Y-%m-%dT%H:%M:%S.000+01:00", [0], 1),
            lambda value: value,
        ),
    ],
)
def test_an_export_reads_as_it_is(project, name, keys, layout, to_head):
    start = datetime.fromisoformat("1950-01-01T00:00+01:00") if "wiski" in name else START
    times, heads = read(project, start, file=str(EXPORTS / name), **keys)
    expected_times, values = by_hand(name, *layout)
    assert [time.replace(tzinfo=None) for time in times] == expected_times
    np.testing.assert_allclose(heads, to_head(values), rtol=1e-12)


SPELLINGS = [
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%S",
    "%d.%m.%Y %H:%M",
    "%d/%m/%Y %H:%M",
    "%m/%d/%Y %H:%M",
    "%d-%b-%Y %H:%M",
]


@settings(
    max_examples=120, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
@given(
    series=st.dictionaries(st.integers(1, 20000), st.integers(-90000, 90000), min_size=2, max_size=12),
    delimiter=st.sampled_from(",;\t"),
    comma=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    spelling=st.sampled_from(SPELLINGS),
    split=st.booleans(),
    title=st.sampled_from(["", "# logger 7", "Messstelle Müllheim"]),
    letters=st.sampled_from([str.lower, str.upper, " {} ".format]),
    random=st.randoms(use_true_random=False),
)
def test_an_ordinary_table_reads_as_a_clean_one(
    project, series, delimiter, comma, encoding, ending, spelling, split, title, letters, random
):
    # The 25th shows which is the day.
    clean = {
        datetime(2020, 1, 25) + timedelta(hours=hours): value / 100
        for hours, value in (series | {0: 1}).items()
    }
    split = split and " " in spelling
    rows = [
        [
            *(time.strftime(spelling).split() if split else [time.strftime(spelling)]),
            f"{value:.2f}".replace(".", ",."[not comma]),
        ]
        for time, value in clean.items()
    ]
    rows += [rows[0], []]
    random.shuffle(rows)
    buffer = io.StringIO(newline="")
    heading = [letters(name) for name in ("Date", *["Time"] * split, "Head")]
    csv.writer(buffer, delimiter=delimiter, lineterminator=ending).writerows(
        [*[[title]] * bool(title), heading, *rows]
    )
    times, heads = read(project, file=project.file("a.csv", buffer.getvalue().encode(encoding)))
    assert dict(zip(times, heads, strict=True)) == clean


@settings(
    max_examples=150, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
@given(st.binary(max_size=60) | st.text('0123456789-./:,; \t\n"#Ta', max_size=60).map(str.encode))
def test_any_other_bytes_are_read_or_refused_in_words(project, content):
    try:
        heads = read(project, file=project.file("a.csv", b"date,head\n2020-01-25,1\n" + content))[1]
    except InputError as error:
        message = str(error)
        assert "a.csv" in message or "two different readings" in message
    else:
        assert np.isfinite(heads).all()


def test_dates_that_could_be_either_name_the_key_that_settles_it(project):
    file = project.file("a.csv", "date,head\n01/02/2020,1\n03/02/2020,2\n")
    with pytest.raises(InputError, match="date_format"):
        read(project, file=file)
    assert read(project, file=file, date_format="%d/%m/%Y")[0] == [datetime(2020, 2, 1), datetime(2020, 2, 3)]


def test_a_workbook_gives_its_chosen_sheet(project):
    from openpyxl import Workbook

    book = Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("Pegel")
    for row in (
        ["Well 7"],
        ["date", "depth (cm)"],
        [datetime(2020, 2, 1, 6), 150],
        [datetime(2020, 2, 3), 162.5],
    ):
        sheet.append(row)
    book.save(project.folder / "a.xlsx")
    times, heads = read(project, file="a.xlsx", sheet="Pegel", depth_below=12)
    assert times == [datetime(2020, 2, 1, 6), datetime(2020, 2, 3)]
    np.testing.assert_allclose(heads, [10.5, 10.375])


def test_local_times_follow_summer_time(project):
    file = project.file("a.csv", "date,head\n2020-01-25 12:00,1\n2020-07-25 12:00,2\n")
    times, _ = read(
        project, datetime.fromisoformat("2020-01-01T00:00+00:00"), file=file, timezone="Europe/Zurich"
    )
    assert [time.hour for time in times] == [11, 10]


def test_a_file_beyond_the_limit_is_refused_unread(project):
    with (project.folder / "a.csv").open("wb") as file:
        file.truncate(300 << 20)
    with pytest.raises(InputError, match="MB"):
        read(project, file="a.csv")


def test_a_spreadsheets_day_numbers_are_not_taken_for_days_since_the_start(project):
    with pytest.raises(InputError, match=r"line 2: '25316\.25' is no date"):
        read(project, file=project.file("a.csv", "date,head\n25316.25,1\n"))
