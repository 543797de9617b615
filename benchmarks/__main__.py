"""Run benchmarks, print their tables and, with --write, publish them in docs/benchmarks/."""

import argparse
import importlib
import os
import sys
from pathlib import Path

from benchmarks._harness import Options, machine
from benchmarks._markdown import to_markdown
from benchmarks._pages import Section, benchmark_names, captioned, read_section, write_section


def main(arguments: list[str] | None = None) -> None:
    args = _parse(arguments)
    if args.refresh:
        _refresh()
        return
    for name in args.names or benchmark_names():
        kept = read_section(name).tables if args.write and args.table else {}
        section = _run(name, Options(args.data, args.quick), args.table or [], kept)
        if args.write:
            page = write_section(section)
            print(f"Wrote {name} in {page}. --refresh redraws the chart.", file=sys.stderr)


def _run(name: str, options: Options, wanted: list[str], kept: dict[str, str]) -> Section:
    """Measure the tables whose captions hold a `wanted` text, or all; others come from `kept`."""
    section = Section(name, machine(), {})
    print(section.introduction(), end="\n\n", flush=True)
    tables = importlib.import_module(f"benchmarks.{name}").run(options)
    chosen = _choose(list(tables), wanted)
    for caption, table in tables.items():
        if caption in chosen:
            section.tables[caption] = to_markdown(table() if callable(table) else table)
            print(captioned(caption, section.tables[caption]), end="\n\n", flush=True)
        elif caption in kept:
            section.tables[caption] = kept[caption]
    return section


def _choose(captions: list[str], wanted: list[str]) -> list[str]:
    chosen = []
    for words in wanted:
        matches = [caption for caption in captions if words.lower() in caption.lower()]
        if not matches:
            sys.exit(f"No caption holds {words!r}. The captions are {captions}.")
        chosen += matches
    return chosen or captions


def _refresh() -> None:
    from benchmarks._chart import draw_chart

    for name in benchmark_names():
        write_section(read_section(name))
    print(f"Refreshed each section's method, and drew {draw_chart()}.")


def _parse(arguments: list[str] | None) -> argparse.Namespace:
    names = benchmark_names()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(names)}")
    parser.add_argument(
        "--data", type=Path, help="the folder of data files; `leaderboards` lies beside it"
    )
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    parser.add_argument("--write", action="store_true", help="rewrite the tables in the manual")
    parser.add_argument(
        "--table",
        action="append",
        metavar="WORDS",
        help="only the tables whose captions hold these words; may be repeated",
    )
    parser.add_argument(
        "--refresh",
        action="store_true",
        help="run nothing: copy the docstrings into the manual, and redraw its chart",
    )
    args = parser.parse_args(arguments)
    if args.refresh:
        if args.names or args.quick or args.write or args.table:
            parser.error("--refresh runs nothing and covers every section; give it alone")
        return args
    if unknown := set(args.names) - set(names):
        parser.error(f"no benchmark is named {', '.join(unknown)}; choose from {', '.join(names)}")
    if args.quick and args.write:
        parser.error("the manual holds full runs only; leave out --quick or --write")
    if args.table and len(args.names) != 1:
        parser.error("--table needs the name of one benchmark")
    if args.data is None or not args.data.is_dir():
        parser.error("--data must name a folder; docs/benchmarks/running.md lists its files")
    if args.write:
        for name in args.names or names:
            _check_writable(parser, name, in_part=bool(args.table))
    return args


def _check_writable(parser: argparse.ArgumentParser, name: str, *, in_part: bool) -> None:
    """Refuse before a long run what could not be published after it."""
    try:
        published = read_section(name)
    except LookupError as error:
        parser.error(str(error))
    if in_part and published.machine not in (None, machine()):
        parser.error(
            f"the other tables of {name} were measured on {published.machine}, and this is "
            f"{machine()}; leave out --table to rerun them all"
        )


if __name__ == "__main__":
    # Peers are compared on one thread; this has to be set before numpy is imported.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
        os.environ[variable] = "1"
    main()
