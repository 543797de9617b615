"""Run benchmarks, print their tables and, with --write, rewrite them in docs/benchmarks.md."""

import argparse
import importlib
import inspect
import math
import os
import re
from pathlib import Path
from typing import Any

from benchmarks._harness import Options, machine

# Peers are compared on one thread; this has to be set before numpy is imported.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[_variable] = "1"

FOLDER = Path(__file__).parent
PAGE = FOLDER.parent / "docs" / "benchmarks.md"


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e8 else f"{value:.4g}"
    return str(value).replace("|", "\\|")


def _markdown(table: Any) -> str:
    if table.index.dtype.kind != "i" or table.index.name:
        table = table.rename_axis(
            [name or " " * (i + 1) for i, name in enumerate(table.index.names)]
        )
        table = table.reset_index()
    header = [" ".join(map(str, c)) if isinstance(c, tuple) else c for c in table.columns]
    rows = [header, ["---"] * len(header), *table.itertuples(index=False)]
    return "\n".join("| " + " | ".join(map(_cell, row)) + " |" for row in rows)


def _section(name: str, options: Options) -> str:
    module = importlib.import_module(f"benchmarks.{name}")
    title, _, method = inspect.cleandoc(module.__doc__ or name).partition("\n")
    tables = [f"**{caption}**\n\n{_markdown(t)}" for caption, t in module.run(options).items()]
    command = f"`python -m benchmarks {name} --data DATA`, on {machine()}."
    return "\n\n".join([f"## {title.rstrip('.')}", command, method.strip(), *tables])


def _write(name: str, section: str) -> None:
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    page, block = PAGE.read_text(encoding="utf-8"), f"{start}\n{section}\n{end}"
    page, found = re.subn(f"{start}.*{end}", lambda _: block, page, flags=re.DOTALL)
    PAGE.write_text(page if found else f"{page}\n{block}\n", encoding="utf-8")


def main() -> None:
    names = sorted(path.stem for path in FOLDER.glob("[a-z]*.py"))
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(names)}")
    parser.add_argument("--data", type=Path, required=True, help="the folder of data files")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    parser.add_argument("--write", action="store_true", help="rewrite the tables in the manual")
    args = parser.parse_args()
    if unknown := set(args.names) - set(names):
        parser.error(f"no benchmark is named {', '.join(unknown)}; choose from {', '.join(names)}")
    if args.quick and args.write:
        parser.error("the manual holds full runs only; leave out --quick or --write")
    if not args.data.is_dir():
        parser.error(f"{args.data} is not a folder; docs/benchmarks.md lists the files it needs")
    for name in args.names or names:
        section = _section(name, Options(args.data, args.quick))
        print(section, end="\n\n", flush=True)
        if args.write:
            _write(name, section)


if __name__ == "__main__":
    main()
