"""Holds each figure of the README, and of the benchmarks' summary, to the published tables."""

import re
from pathlib import Path

import pytest

from benchmarks._pages import read_table

ROOT = Path(__file__).parent.parent
README = "README.md"
SUMMARY = "docs/benchmarks.md"
NUMBER = r"\d+(?:[.,]\d+)*"
# Numbers that are no measurements.
NAMES = r"`.*?`|Chronos-2|\bM[34]\b|Python 3\.\d+|pandas (below 3|2\.2 and 3)|BSD 3|95% intervals"
AUTO = "skts AutoForecaster"
M3 = ["M3 yearly", "M3 quarterly", "M3 monthly"]


def tasks():
    return read_table("leaderboards", "Loss as a share of the seasonal naive forecast's")


def overall_skill():
    table = read_table("leaderboards", "Skill")
    column = f"all {len(tasks().rows)} tasks"
    return [table.figure(column, model) for model in ("skts", "Chronos-2")]


def skill_with_covariates():
    table = read_table("leaderboards", "Skill")
    [column] = [name for name in table.columns if "known covariates" in name]
    n_tasks = int(re.search(r"\d+", column)[0])
    return [n_tasks, table.figure(column, "skts"), table.figure(column, "Chronos-2")]


def pipeline_skill():
    table = read_table("pipeline", "Skill by MASE")
    column = f"{len(tasks().rows)} leaderboard tasks"
    return [table.figure(column, model) for model in ("LightGBM", "mlforecast")]


def tasks_lost():
    pairs = zip(tasks().column("skts"), tasks().column("Chronos-2"), strict=True)
    return [sum(theirs < ours for ours, theirs in pairs), len(tasks().rows)]


def competition(column, sets, *models):
    table = read_table("competition", "Accuracy and intervals")
    return [table.figure(column, name, model) for model in models for name in sets]


def coverage_range(model):
    coverages = competition("95% coverage", [*M3, "M4 Hourly"], model)
    return [min(coverages), max(coverages)]


def recursive_speed(*models):
    table = read_table("recursion", "predict")
    differences = [table.figure("largest relative difference", model) for model in models]
    assert max(differences) < 1e-9, "The forecasts are no longer the same as skforecast's."
    return [table.figure("times faster", model) for model in models]


def m3_sample(model, *columns):
    table = read_table("classical", "Automatic models on M3 monthly")
    return [table.figure(column, model) for column in columns]


def speed_and_errors(model, *, is_better):
    speed, ours, theirs = m3_sample(model, "times faster", "skts sMAPE", "statsforecast sMAPE")
    assert (ours < theirs) == is_better, f"{model} has {ours} against {theirs}: change the verdict."
    return [speed, ours, theirs]


def beside_prophet():
    table = read_table("additive", "UK half-hourly demand")
    ours = "skts, Prophet's settings"
    errors = [table.figure("MAPE", model) for model in (ours, "Prophet")]
    return [table.figure("times faster", ours), *errors]


def uk_errors():
    table = read_table("uk_study", "Half-hourly, in order of validation")
    return [table.column("test MAPE")[0], table.figure("test MAPE", "The last 52 weeks repeated")]


def percent_above_skforecast(caption, model, unit):
    table = read_table("recursion", caption)
    ratio = table.figure(f"skts, {unit}", model) / table.figure(f"skforecast, {unit}", model)
    return [100 * (ratio - 1)]


# Each page's wording, with {} for a figure, and what the tables have for those figures.
CLAIMS = {
    README: {
        "On {} tasks of the": lambda: [len(tasks().rows)],
        "skill of {}, and the pretrained Chronos-2 has {}": overall_skill,
        "the {} leaderboard tasks with known covariates | {} | Chronos-2: {}": (
            skill_with_covariates
        ),
        "monthly | {}, {}, {} | N-BEATS: {}, {}, {}": lambda: competition(
            "sMAPE", M3, AUTO, "N-BEATS (published)"
        ),
        "MASE | {} | The M4 winner: {}": lambda: competition(
            "MASE", ["M4 Hourly"], AUTO, "M4 winner (published)"
        ),
        "four sets | {}% to {}%": lambda: coverage_range(AUTO),
        "statsforecast's `AutoETS`: {}% to {}%": lambda: coverage_range("statsforecast AutoETS"),
        "{}x with LightGBM, {}x with XGBoost": lambda: recursive_speed("LightGBM", "XGBoost"),
        "on {} monthly series of M3": lambda: m3_sample("AutoSARIMA", "series"),
        "statsforecast | {}x | Better: sMAPE {} against {}": lambda: speed_and_errors(
            "AutoSARIMA", is_better=True
        ),
        "same series | {}x | **Worse**: sMAPE {} against {}": lambda: speed_and_errors(
            "AutoETS", is_better=False
        ),
        "beside Prophet | {}x | MAPE {} against {}": beside_prophet,
        "Chronos-2 is ahead on {} of the {} tasks": tasks_lost,
        "a MAPE of {}, and repeating last year has {}": uk_errors,
        "XGBoost takes {}% more memory": lambda: percent_above_skforecast("fit", "XGBoost", "MB"),
        "nearest neighbours take {}% longer": lambda: percent_above_skforecast(
            "predict with no compiled form", "Nearest neighbours", "s"
        ),
    },
    SUMMARY: {
        "On {} tasks of the": lambda: [len(tasks().rows)],
        "skill of {}, and the pretrained Chronos-2 has {}": overall_skill,
        "Chronos-2 is ahead on {} of the {} tasks": tasks_lost,
        "MASE of {} on those tasks, and mlforecast's recipe has {}": pipeline_skill,
        "{}x faster with LightGBM": lambda: recursive_speed("LightGBM"),
        "`AutoSARIMA` is {}x faster": lambda: m3_sample("AutoSARIMA", "times faster"),
        "`AutoETS` is {}x faster, and less accurate": lambda: speed_and_errors(
            "AutoETS", is_better=False
        )[:1],
        "cover {}% to {}%": lambda: coverage_range(AUTO),
    },
}


def prose(page):
    """The page without its code blocks and the addresses of its links."""
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.sub(r"```.*?```|\]\(.*?\)", "", text, flags=re.DOTALL)


def pattern(wording):
    return f"({NUMBER})".join(map(re.escape, wording.split("{}")))


def corrected(printed, value):
    """The printed figure if the value rounds to it, or else the value to as many decimals."""
    decimals = len(printed.partition(".")[2])
    # A value halfway between two figures may have been rounded before, so both are right.
    if abs(float(printed.replace(",", "")) - value) <= 0.5 * 10**-decimals + 1e-9:
        return printed
    return f"{value:,.{decimals}f}"


@pytest.mark.parametrize(
    ("page", "wording"), [(page, wording) for page in CLAIMS for wording in CLAIMS[page]]
)
def test_a_figure_is_that_of_its_table(page, wording):
    values = CLAIMS[page][wording]()
    matches = list(re.finditer(pattern(wording), prose(page)))
    assert matches, f'{page} no longer says "{wording.format(*values)}". Reword it in CLAIMS too.'
    for found in matches:
        figures = [corrected(*pair) for pair in zip(found.groups(), values, strict=True)]
        right = wording.format(*figures)
        if found[0] != right:
            pytest.fail(f'{page} says "{found[0]}". By the tables: "{right}".', pytrace=False)


@pytest.mark.parametrize("page", CLAIMS)
def test_no_figure_goes_unchecked(page):
    rest = prose(page)
    for wording in CLAIMS[page]:
        rest = re.sub(pattern(wording), "", rest)
    unchecked = re.findall(rf".{{0,30}}{NUMBER}.{{0,20}}", re.sub(NAMES, "", rest))
    assert not unchecked, f"{page} has figures that CLAIMS does not hold to a table: {unchecked}"
