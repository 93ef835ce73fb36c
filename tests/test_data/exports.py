"""Made-up files, shaped as offices and sites export theirs: name → (text, times, last channel)."""

import numpy as np
import pandas as pd

MONTHS = pd.date_range("2017-01-01", "2023-12-01", freq="MS")
LONG_MONTHS = pd.date_range("1960-01-01", "2023-12-01", freq="MS")
YEARS = pd.date_range("1980-01-01", "2023-01-01", freq="YS")
DAYS = pd.bdate_range("2023-01-02", periods=400)
SUNDAYS = pd.date_range("2012-09-30", "2018-01-21", freq="7D")
MONDAYS = pd.date_range("2019-01-07", "2023-12-11", freq="7D")
PROSE = [
    "Exampleton (Aerodrome)",
    "Site 100000E 200000N, Lat 50.000 Lon -1.000, 30m above the sea",
    "A star after a number says that it is an estimate.",
    "Hours of sun that came from the new instrument carry a # sign, and all others were read by hand.",
]


def values(times):
    return (500 + 300 * np.sin(np.arange(len(times)) / 2) + np.arange(len(times)) % 7).round(1)


def joined(rows, delimiter=","):
    return "".join((row if isinstance(row, str) else delimiter.join(map(str, row))) + "\n" for row in rows)


def down(head, times, cells, delimiter=",", foot=()):
    rows = [
        [*time, cell] if isinstance(time, tuple) else [time, cell]
        for time, cell in zip(times, cells, strict=True)
    ]
    return joined([*head, *rows, *foot], delimiter)


def flagged(cells, spelling="{} p", count=6):
    return [*cells[:-count], *map(spelling.format, cells[-count:])]


def eurostat(times, labels, absent=0, order=1, spelling="{} p"):
    cells = [*[":"] * absent, *flagged(values(times)[absent:], spelling)]
    rows = [["freq,unit,geo\\TIME_PERIOD", *labels[::order]], ["M,NR,AA", *[":"] * len(cells)]]
    rows += [[f"M,NR,{geo}", *cells[::order]] for geo in ("BB", "CC")]
    return joined(rows, " \t"), times[absent:], values(times)[absent:]


def sunday_weeks(times):
    middle = times + pd.Timedelta(days=3)
    return list(zip(middle.year, (middle.day_of_year - 1) // 7 + 1, strict=True))


def season(year, is_late):
    return f"{year - is_late}-{(year - is_late + 1) % 100:02}"


def three_frequencies(years, quarters, months, times):
    labels = [
        *times[::12].strftime(years),
        *times[::3].to_period("Q").strftime(quarters),
        *times.strftime(months),
    ]
    return labels, [*values(times)[::12] * 12, *values(times)[::3] * 3, *values(times)]


def fiscal(lengths, years, leap_years=()):
    weeks = np.tile(lengths, 4 * years)
    weeks[[12 * year + 11 for year in leap_years]] += 1
    return pd.Timestamp("2008-02-03") + pd.to_timedelta(7 * np.append(0, weeks.cumsum()), "D")


def station(remark, delimiter="   "):
    sun = ["---"] * 12 + flagged(values(MONTHS)[12:], "{}#" + delimiter + remark)
    times = [(f"{time.year}", time.month, f"{time.month**2 / 9:.1f}*") for time in MONTHS]
    return down([*PROSE, ["yyyy", "mm", "tmax", "sun"], ["", "", "degC", "hours"]], times, sun, delimiter)


def simple(head, times, labels, cells=None, **style):
    return down(head, labels, values(times) if cells is None else cells, **style), times, values(times)


WEEKS, ISO = sunday_weeks(SUNDAYS), list(MONDAYS.isocalendar()[["year", "week"]].itertuples(False, None))
SEASONS = [(season(year, week < 40), week) for year, week in WEEKS]
WINTER = np.array([not 20 < week < 40 for _, week in WEEKS])
ONS = ['"Title","Made-up index"', '"CDID","ZZ99"', '"PreUnit",""', '"Release date","16-10-2024"', '"Notes",']
MIXED = three_frequencies("%Y", "%Y-Q%q", "%Y-%m", MONTHS)
FOOTER = [
    '"---"',
    *(f'"Note {line}: counts for 1999-2020 are revised, see table {line}."' for line in range(60)),
]
VOLUMES = [f"{value * 2:.1f}K" if value < 500 else f"{value / 500:.4f}M" for value in values(DAYS)]

EXPORTS = {
    "Eurostat, flags": eurostat(MONTHS, MONTHS.strftime("%Y-%m")),
    "Eurostat, long lines of colons": eurostat(LONG_MONTHS, LONG_MONTHS.strftime("%Y-%m"), absent=700),
    "Eurostat, newest first": eurostat(
        MONTHS, MONTHS.strftime("%YM%m"), absent=30, order=-1, spelling="{} ep"
    ),
    "Eurostat, years": eurostat(YEARS, YEARS.year, absent=20, spelling="{} b"),
    "Eurostat, marked times": eurostat(MONTHS, flagged(MONTHS.strftime("%Y-%m"), "{} (p)")),
    "Eurostat, three frequencies": (
        joined([["geo\\time", *MIXED[0]], ["AA", *MIXED[1]], ["BB", *MIXED[1]]], "\t"),
        MONTHS,
        values(MONTHS),
    ),
    "World Bank": (
        joined(
            [
                "Series Name,Country Name," + ",".join(YEARS.strftime("%Y [YR%Y]")),
                ['"GDP, real"', "Aland", *[".."] * 44],
                ['"GDP, real"', '"Bland, Rep."', *[".."] * 30, *values(YEARS)[30:]],
                *["," * 45] * 3,
                "Last Updated: 06/28/2024" + "," * 45,
            ]
        ),
        YEARS[30:],
        values(YEARS)[30:],
    ),
    "ONS": (down(ONS, *three_frequencies('"%Y"', '"%Y Q%q"', '"%Y %b"', MONTHS)), MONTHS, values(MONTHS)),
    "ONS, since 1960": (
        down(ONS, *three_frequencies("%Y", "%Y Q%q", "%Y %b", LONG_MONTHS)),
        LONG_MONTHS,
        values(LONG_MONTHS),
    ),
    "ONS, years and quarters": (down(ONS, MIXED[0][:35], MIXED[1][:35]), MONTHS[::3], MIXED[1][7:35]),
    "ONS, marked times": simple(["Period,y"], MONTHS, flagged(MONTHS.strftime("%b %Y"), "{} [p]")),
    "years, all values marked": simple(["Year,y"], YEARS, YEARS.year, flagged(values(YEARS), "{}*", 44)),
    "marked years": simple(["Year,y"], YEARS, flagged(YEARS.year, "{}*", 2)),
    "marked years with months": simple(
        ["year,month,y"], MONTHS, list(zip(flagged(MONTHS.year, "{} p", 12), MONTHS.month, strict=True))
    ),
    "frequencies in turn": (
        down(["period,y"], *zip(*sorted(zip(*MIXED, strict=True)), strict=True)),
        MONTHS,
        values(MONTHS),
    ),
    "Destatis": simple(
        ["Index der Produktion", "Deutschland; kalenderbereinigt", "Monat;Wert"],
        MONTHS,
        MONTHS.strftime("%m/%Y"),
        [f"{cell}".replace(".", ",") for cell in flagged(values(MONTHS))],
        delimiter=";",
        foot=["01/2024;...", "__________", "Stand: 01.02.2024; alle Rechte; vorbehalten; ohne Gewähr"],
    ),
    "Met Office": (station("Provisional"), MONTHS[12:], values(MONTHS)[12:]),
    "Met Office, long remarks": (station("Site moved 200 m north"), MONTHS[12:], values(MONTHS)[12:]),
    "remarks among commas": (station("estimated, to be revised", ","), MONTHS[12:], values(MONTHS)[12:]),
    "a long preamble": simple(
        [*PROSE * 30, "year month rain"],
        MONTHS[:30],
        list(zip(MONTHS.year[:30], MONTHS.month[:30], strict=True)),
        delimiter=" ",
        foot=["Source: the national weather service of Aland, 2024."],
    ),
    "CDC, a long footer": simple(['"Year"\t"Deaths"'], YEARS, YEARS.year, delimiter="\t", foot=FOOTER),
    "CDC, weeks from Sunday": simple(["Visits by week", "YEAR,WEEK,y"], SUNDAYS, WEEKS),
    "weeks and a total": simple(["YEAR,WEEK,y"], SUNDAYS, WEEKS, foot=["Total,7300,140000"]),
    "CDC, MMWR": simple(["MMWR Year,MMWR Week,y"], SUNDAYS[:60], WEEKS[:60]),
    "CDC, season and week": simple(["SEASON,WEEK,y"], SUNDAYS, SEASONS),
    "CDC, season, newest first": simple(["SEASON,WEEK,y"], SUNDAYS, SEASONS[::-1], values(SUNDAYS)[::-1]),
    "CDC, season, year and week": simple(
        ["Season,Year,Week,y"],
        SUNDAYS,
        [(name, *week) for (name, _), week in zip(SEASONS, WEEKS, strict=True)],
    ),
    "CDC, epiweek": simple(["epiweek,y"], SUNDAYS, [100 * year + week for year, week in WEEKS]),
    "CDC, weeks as text": simple(["week,y"], SUNDAYS, [f"{year}-W{week:02}" for year, week in WEEKS]),
    "CDC, season and week in one cell": simple(
        ["period,y"], SUNDAYS, [f"{name} W{week}" for name, week in SEASONS]
    ),
    "yearweek": simple(["yearweek,y"], MONDAYS, [100 * year + week for year, week in ISO]),
    "yearweek, no name": simple(["key,y"], MONDAYS, [100 * year + week for year, week in ISO]),
    "ECDC": simple(["year_week,y"], MONDAYS, [f"{year}-{week:02}" for year, week in ISO]),
    "week and year": simple(["KW,y"], MONDAYS, [f"{week}/{year}" for year, week in ISO]),
    "year and month": simple(["yyyymm,y"], MONTHS, MONTHS.strftime("%Y%m")),
    "year and quarter": simple(["yq,y"], MONTHS[::3], MONTHS[::3].year * 10 + MONTHS[::3].quarter),
    "year and day": simple(
        ["jd,y"], (days := pd.date_range("2023-11-01", periods=99)), days.strftime("%Y%j")
    ),
    "season and month": simple(
        ["Financial year,Month,y"],
        MONTHS[3:],
        [(season(time.year, time.month < 4), time.strftime("%B")) for time in MONTHS[3:]],
    ),
    "NOAA": simple([*["# a comment of 2024"] * 400, "date,y"], MONTHS, MONTHS.date),
    "BLS, half-years among months": simple(
        ["year,period,y"],
        MONTHS,
        MONTHS.strftime("%Y,M%m"),
        foot=[f"{year},S01,5" for year in range(2017, 2024)],
    ),
    "Met Office, a year that has just begun": (
        joined(
            [
                "Last updated 01-Mar-2024 09:37",
                ["year", *MONTHS[:12].strftime("  %b"), "  win"],
                *([year, *row, 999.9] for year, row in enumerate(values(MONTHS)[:72].reshape(6, 12), 2017)),
                [2023, *values(MONTHS)[72:74], *[" " * 5] * 10, 999.9],
            ],
            "  ",
        ),
        MONTHS[:74],
        values(MONTHS)[:74],
    ),
    "FRED": simple(["observation_date,DGS10"], DAYS, DAYS.date, foot=["2024-07-15,."]),
    "BLS": (
        joined(
            [
                "Series Id:,XX0000",
                "",
                ["Year", *MONTHS[:12].strftime("%b"), "Annual"],
                *(
                    [year, *row, 1]
                    for year, row in enumerate(np.reshape(flagged(values(MONTHS), "{}(P)"), (7, 12)), 2017)
                ),
                "P : preliminary",
            ]
        ),
        MONTHS,
        values(MONTHS),
    ),
    "Google Trends": (
        down(
            ["Category: All categories", "", "Week,wreath: (Nowhere)"],
            SUNDAYS.date,
            np.where(WINTER, "<1", "9"),
        ),
        SUNDAYS,
        np.where(WINTER, 0.5, 9),
    ),
    "a finance site": (
        down(
            ['"Date","Change %","Vol."'],
            [(f'"{day:%m/%d/%Y}"', f'"{day.day / 9 - 1:.2f}%"') for day in DAYS[::-1]],
            VOLUMES[::-1],
        ),
        DAYS,
        values(DAYS) * 2000,
    ),
    "99991231": simple(["date,y"], DAYS, DAYS.strftime("%Y%m%d"), foot=["99991231,5"]),
}
