"""The command's arguments. Nothing heavy is imported here, so that --help answers at once."""

import argparse
import difflib
import os
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import skts
from skts.cli._values import (
    MODELS,
    parse_count,
    parse_decimals,
    parse_jobs,
    parse_levels,
    parse_model,
    parse_seconds,
    parse_totals,
)
from skts.io._options import CHOICES, OPTION_HELP

_COMMAND_SYNONYMS = {
    **dict.fromkeys(["fit", "train", "run"], "forecast"),
    **dict.fromkeys(["backtest", "evaluate", "eval", "test", "score", "benchmark"], "compare"),
    **dict.fromkeys(["describe", "inspect", "check", "info", "analyze", "read"], "diagnose"),
    **dict.fromkeys(["search", "optimize"], "tune"),
    **dict.fromkeys(["report", "plot"], "forecast --report"),
    "update": "predict --update",
    "refit": "predict --refit",
    "explain": "forecast --explain",
    "help": "--help",
    "version": "--version",
}
_FLAG_SYNONYMS = {"--periods": "--horizon", "--steps": "--horizon", "--date": "--time"}
DEFAULT_LEVELS = (80.0, 95.0)
_LISTS = ("time", "target", "series", "covariates", "missing", "zero")
_LIST: dict[str, Any] = {"nargs": "+", "action": "extend"}
_EXAMPLES = """examples:
  skts forecast sales.csv --horizon 12
  skts forecast sales.xlsx --horizon 28 --country US --output next.xlsx --report next.html
  skts compare sales.csv --horizon 12 --model ets sarima lightgbm

Run `skts COMMAND --help` for a command's options."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        sentence = message if message.endswith((".", "?")) else f"{message}."
        self.exit(2, f"skts: error: {sentence} See `{self.prog} --help`.\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="skts",
        description="Forecast the time series in a CSV, Excel, JSON or Parquet file.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"skts {skts.__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (summary, add_options) in _COMMANDS.items():
        is_predict = name == "predict"
        needs = {"diagnose": "FILE", "predict": "MODEL"}.get(name, "FILE --horizon N")
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            prog=f"skts {name}",
            usage=f"%(prog)s {needs} [options]",
            allow_abbrev=False,
        )
        about = "a CSV, TSV, Excel, JSON or Parquet file, or - for standard input"
        command.add_argument(
            "file",
            metavar="MODEL" if is_predict else "FILE",
            help="a model written by --save or skts.save" if is_predict else about,
        )
        add_options(command)
        _add_reading(command)
    summary = "compile the models' numerical code now, so that no later run waits for it"
    _add_verbosity(
        commands.add_parser("compile", help=summary, description=summary, prog="skts compile")
    )
    return parser


def parse(words: Sequence[str]) -> argparse.Namespace:
    parser = build_parser()
    _check_command(parser, words[0])
    arguments, unknown = parser.parse_known_args(_file_first(list(words)))
    if unknown:
        parser.prog += f" {arguments.command}"
        parser.error(
            f"unrecognized arguments: {' '.join(unknown)}{_advise_flag(unknown, arguments)}"
        )
    if getattr(arguments, "level", None) is not None:
        arguments.level = list(dict.fromkeys(level for part in arguments.level for level in part))
    elif hasattr(arguments, "level"):
        arguments.level = list(DEFAULT_LEVELS)
    return arguments


def reading_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options of `read` that were given."""
    flags = {}
    for name in OPTION_HELP:
        value = getattr(arguments, name)
        if isinstance(value, list) and name not in ("missing", "zero"):
            names = [text for text in value if text]  # `--series ""` means none
            value = names[0] if len(names) == 1 else names
        if value is not None and value is not False:
            flags[name] = value
    return flags


def _check_command(parser: argparse.ArgumentParser, word: str) -> None:
    commands = [*_COMMANDS, "compile"]
    if word in commands or word.startswith("-"):
        return
    meanings = {command: command for command in commands} | _COMMAND_SYNONYMS
    close = difflib.get_close_matches(word.lower(), meanings, 1, cutoff=0.7)
    likely = meanings[close[0]] if close else None
    if "." in word:
        likely = f"{'predict' if word.endswith('.skts') else 'forecast'} {word}"
    advice = f"Did you mean `skts {likely}`? " if likely else ""
    parser.error(f"there is no command {word!r}. {advice}Choose from {', '.join(commands)}")


def _advise_flag(unknown: list[str], arguments: argparse.Namespace) -> str:
    flags = {f"--{name.replace('_', '-')}" for name in vars(arguments)} - {"--command", "--file"}
    for word in (word.partition("=")[0] for word in unknown if word.startswith("-")):
        close = [flag for flag in sorted(flags) if flag.startswith(word)]
        close = close or difflib.get_close_matches(_FLAG_SYNONYMS.get(word, word), flags, 1, 0.75)
        if close:
            return f". Did you mean {close[0]}?"
    return ""


def _file_first(words: list[str]) -> list[str]:
    """In `--series store sales.csv` the list would swallow the file."""
    if len(words) > 2 and words[1].startswith("-") and words[1] != "-":
        for place in range(2, len(words)):
            is_file = words[place] == "-" or os.path.isfile(words[place])
            if is_file and (words[place - 1] == "--round" or not words[place - 1].startswith("-")):
                return [words[0], words.pop(place), *words[1:]]
    return words


def _forecast(parser: argparse.ArgumentParser) -> None:
    _add_horizon(parser)
    parser.add_argument("--model", type=parse_model, default="auto", help=_models_help("auto"))
    _add_modelling(parser)
    _add_budget(parser, "with the automatic model, seconds after which it tries no further models")
    _add_views(parser)
    _add_results(parser, "the forecast", save="the fitted model")


def _compare(parser: argparse.ArgumentParser) -> None:
    _add_horizon(parser)
    parser.add_argument("--model", type=parse_model, help=_models_help("the main ones"), **_LIST)
    _add_modelling(parser)
    _add_backtest(parser)
    about = "write each model's forecasts of the test windows, beside the actual values"
    parser.add_argument("--forecasts", metavar="FILE", help=about)
    _add_results(parser, "the scores", save="the best model, fitted on all the data,")


def _tune(parser: argparse.ArgumentParser) -> None:
    _add_horizon(parser)
    parser.add_argument(
        "--model", type=parse_model, default="lightgbm", help=_models_help("lightgbm")
    )
    _add_modelling(parser)
    _add_backtest(parser)
    parser.add_argument(
        "--n-trials",
        type=parse_count,
        default=30,
        metavar="N",
        help="settings to try (default: 30)",
    )
    _add_budget(parser, "seconds after which no further trial starts")
    _add_results(parser, "the trials", save="the tuned model")


def _diagnose(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model", type=parse_model, help="also fit this model, and test its residuals"
    )
    _add_season(parser)
    _add_results(parser, "the findings")


def _predict(parser: argparse.ArgumentParser) -> None:
    about = "steps to forecast (default: those that the model was made for)"
    parser.add_argument("--horizon", type=parse_count, metavar="N", help=about)
    _add_future(parser)
    about = "newer or revised observations, which the model takes in without being fitted again"
    parser.add_argument("--update", metavar="FILE", help=about)
    about = "fit the same model again, on all the data that it now has"
    parser.add_argument("--refit", action="store_true", help=about)
    _add_views(parser)
    _add_results(parser, "the forecast", save="the updated model")


_COMMANDS: dict[str, tuple[str, Callable[[argparse.ArgumentParser], None]]] = {
    "forecast": ("forecast the series in a file", _forecast),
    "compare": ("backtest several models beside the baselines", _compare),
    "tune": ("search for a model's best settings", _tune),
    "diagnose": ("describe each series: gaps, season, trend and outliers", _diagnose),
    "predict": ("forecast from a saved model", _predict),
}


def _add_horizon(parser: argparse.ArgumentParser) -> None:
    about = "how many steps to forecast, in the data's own frequency"
    parser.add_argument("--horizon", type=parse_count, required=True, metavar="N", help=about)


def _add_future(parser: argparse.ArgumentParser) -> None:
    about = "interval levels in percent, or none (default: 80 95)"
    parser.add_argument("--level", type=parse_levels, metavar="PERCENT", help=about, **_LIST)
    about = "future values of other columns, such as prices; these columns are then used"
    parser.add_argument("--future", metavar="FILE", help=about)
    about = "the value on steps that --future leaves out, as in promo=0, price=last or offer="
    parser.add_argument("--future-fill", metavar="[COLUMN=]VALUE", help=about, **_LIST)
    about = "columns that are known only up to the present, such as visits; they need no --future"
    parser.add_argument("--past-covariates", metavar="COLUMN", help=about, **_LIST)
    about = "round forecasts to whole units, or to this many decimals"
    parser.add_argument("--round", nargs="?", const=0, type=parse_decimals, metavar="N", help=about)


def _add_views(parser: argparse.ArgumentParser) -> None:
    about = "give totals with their intervals: by day, week, month, quarter or year, or cumulative"
    parser.add_argument("--totals", type=parse_totals, metavar="PERIOD", help=about)
    about = "forecast means, which add up, or medians (default: the model's own; for totals, means)"
    parser.add_argument("--point", choices=["mean", "median"], help=about)
    about = "write the causes that add up to each forecast: level, season, holidays, each column"
    parser.add_argument("--explain", metavar="FILE", help=about)


def _add_season(parser: argparse.ArgumentParser) -> None:
    about = "steps in a season, or 1 for none (default: from the frequency)"
    parser.add_argument("--season-length", type=parse_count, metavar="N", help=about)


def _add_modelling(parser: argparse.ArgumentParser) -> None:
    _add_future(parser)
    about = "use this country's public holidays, such as US, DE or US-CA"
    parser.add_argument("--country", metavar="CODE", help=about)
    _add_season(parser)
    about = "keep forecasts at or above zero; the automatic model does so if the data always was"
    parser.add_argument("--non-negative", action="store_true", help=about)
    about = "pool: forecast a series with little history, or only in --future, from the others"
    parser.add_argument("--new-series", choices=("naive", "pool"), help=about)
    about = "processes to use, or -1 for one to a core (default: 1)"
    parser.add_argument("--n-jobs", type=parse_jobs, metavar="N", help=about)


def _add_backtest(parser: argparse.ArgumentParser) -> None:
    about = "test windows (default: what the last third of the data holds, up to 12)"
    parser.add_argument("--n-splits", type=parse_count, metavar="N", help=about)
    about = "the metric, such as rmse or wape (default: one that suits the data)"
    parser.add_argument("--scoring", metavar="METRIC", help=about)


def _add_budget(parser: argparse.ArgumentParser, about: str) -> None:
    parser.add_argument("--time-budget", type=parse_seconds, metavar="SECONDS", help=about)


def _add_results(parser: argparse.ArgumentParser, table: str, save: str = "") -> None:
    group = parser.add_argument_group("results")
    about = f"write {table} to a .csv, .tsv, .xlsx or .parquet file, not to standard output"
    group.add_argument("-o", "--output", metavar="FILE", help=about)
    group.add_argument("--report", metavar="FILE", help="write a report, as one .html page")
    group.add_argument("--title", metavar="TEXT", help="the report's title")
    if save:
        group.add_argument("--save", metavar="FILE", help=f"save {save} for `skts predict`")
    _add_verbosity(group)


def _add_verbosity(group: Any) -> None:
    group.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    group.add_argument("--debug", action="store_true", help="show the traceback of an error")


def _add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "reading the data", "Each is found from the file if left out."
    )
    helps = OPTION_HELP | {"covariates": "other columns to use (default: those in --future)"}
    for name, about in helps.items():
        settings: dict[str, Any] = {"metavar": name.rpartition("_")[2].upper()}
        if name == "keep_partial":
            settings = {"action": "store_true"}
        elif name in _LISTS:
            settings = _LIST | {"metavar": "TEXT" if name in ("missing", "zero") else "COLUMN"}
        elif name in ("header", "footer"):
            settings = {"type": int, "metavar": "N"}
        elif name in CHOICES:
            settings["choices"] = CHOICES[name]
        group.add_argument(f"--{name.replace('_', '-')}", help=about, **settings)


def _models_help(default: str) -> str:
    return f"{', '.join(MODELS)} (default: {default})"
