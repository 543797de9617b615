"""What the command says: hints that work when followed, in the words of the command line."""

import re
from pathlib import Path

import pytest

from skts.cli._wording import for_the_command_line

HINT = r"""--[a-z-]+[ =](?:"[^"]*"|'[^']*'|(?!or |and |leaves |for |if |would |to )[\w/+-]+)"""
HOURS = [f"2023-10-29 0{hour}:00,{5 + i}" for i, hour in enumerate([0, 1, 2, 2, 3, 4])]
PAYMENTS = [
    f"2024-03-0{1 + i // 2} {9 + i * 5 % 11:02}:{i * 7 % 60:02}:1{i % 9},10" for i in range(16)
]


@pytest.mark.parametrize(
    ("rows", "n_hint", "time", "value"),
    [
        ("d;y|2024-01-01;1.234|2024-01-02;2.345", 0, "2024-01-03", 2.345),
        ("d;y|2024-01-01;1.234|2024-01-02;2.345", 1, "2024-01-03", 2345),
        ("d,y|01/02/2024,1|01/03/2024,2", 0, "2024-04-01", 2),
        ("d,y|01/02/2024,1|01/03/2024,2", 1, "2024-01-04", 2),
        ("d,a b,c|2024-01-01,5,7|2024-01-02,6,8", 0, "2024-01-03", 6),
        ("d,$ in,c|2024-01-01,5,7|2024-01-02,6,8", 0, "2024-01-03", 6),
        ("d,a,c|2024-01-01,5,7|2024-01-02,6,8", 1, "2024-01-03", 8),
        ("d,y|2024-01-01,5|2024-01-02,6|2024-01-02,8", 0, "2024-01-03", 14),
        ("d,y|2024-01-01,5|2024-01-02,6|2024-01-02,8", 1, "2024-01-03", 7),
        ("year,y|2020,5|2021,6|2022,7|2023,-closed-", 0, "2023-01-01", 7),
        ("year,y|2020,5|2021,6|2022,7|2023,<5", 1, "2024-01-01", 0),
        ("d,y|2023-11,5|2023-12,6|2023,11", 0, "2024-01-01", 6),
        ("week,y|2023-11,5|2023-12,6|2024-01,7", 0, "2024-02-01", 7),
        ("year,week,y|2023,52,5|2023,53,6|2024,1,7", 0, "2024-02-11", 7),
        ("d,y|Jan-21,5|Jan-22,6|Jan-23,7", 0, "2024-01-01", 7),
        ("|".join(["t,y", *HOURS]), 0, "2023-10-29 05:00:00+01:00", 10),
        ("|".join(["t,y", *PAYMENTS]), 0, "2024-03-09", 20),
        ("|".join(["t,y", *PAYMENTS, PAYMENTS[-1]]), 0, "2024-03-09", 30),
    ],
)
def test_following_a_hint_gives_the_reading_that_it_stands_for(run, rows, n_hint, time, value):
    Path("f.csv").write_text(rows.replace("|", "\n"))
    line = "forecast f.csv --horizon 1 --model naive --level none --quiet"
    refused = run(line)
    assert refused.status == 1
    result = run(f"{line} {re.findall(HINT, refused.err)[n_hint]}")
    assert result.status == 0, refused.err + result.err
    assert result.table.iloc[-1, -2:].tolist() == [time, value]


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (
            "They get the naive forecast; failures_ lists them. The first reason: too short.",
            "They get the naive forecast. The first reason: too short.",
        ),
        (
            "So it has no season. Set season_length=1 to accept that, or D=1 to impose one.",
            "So it has no season. Give --season-length 1 to accept that.",
        ),
        (
            "3 value(s) of y are missing. n_filled_ counts them.",
            "3 value(s) are missing.",
        ),
        (
            "It dropped 'X', 'a_', 'b=1. c'. Remove them from X to silence this.",
            "It dropped 'X', 'a_', 'b=1. c'. Remove them from the data to silence this.",
        ),
        (
            'It is bad. Give `missing="y. x_"`, or `time=`.',
            'It is bad. Give --missing "y. x_", or --time.',
        ),
    ],
)
def test_advice_for_python_is_respelled_or_dropped(message, expected):
    assert for_the_command_line(message) == expected


def test_forecasts_have_sensible_digits_and_can_be_rounded(run):
    rows = [
        f"{name},{2020 + i},{scale * value + shift!r}"
        for name, scale, shift in [("a", 1, 0), ("b", 1e-7, 0), ("c", 1e8, 0)]
        for i, value in enumerate([1, 1, 2])
    ]
    Path("f.csv").write_text("\n".join(["id,year,y", *rows]))
    line = "forecast f.csv --horizon 1 --model mean --level none"
    assert run(line).table["forecast"].tolist() == [1.33333, 1.33333e-7, 133333333]
    assert run(f"{line} --round 1").table["forecast"].tolist() == [1.3, 0, 133333333.3]
    whole = run(f"{line} --round --save m.skts").out
    assert "a,2023-01-01,1\n" in whole and run("predict m.skts --level none").out == whole
