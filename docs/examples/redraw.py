"""Run the code of the manual's pages, and rewrite their pictures and printed output.

After a Python block, a `text` block gets what it printed, and an image link gets its figure.
Run it as `python docs/examples/redraw.py [PAGE ...]`; by default it takes every page with either.
"""

import io
import re
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
from PIL import Image

STEP = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(\n```text\n(?P<output>.*?)^```\n)?"
    r"(\n!\[[^\]]*\]\((?P<picture>[\w-]+\.png)\))?",
    re.DOTALL | re.MULTILINE,
)


def redraw(page: Path) -> None:
    namespace: dict[str, Any] = {"__name__": "__main__"}

    def run(step: re.Match[str]) -> str:
        with redirect_stdout(io.StringIO()) as printed:
            exec(compile(step["code"], str(page), "exec"), namespace)
        if step["picture"]:
            save_figure(page.with_name(step["picture"]))
        plt.close("all")
        if step["output"] is None:
            return step[0]
        output = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        start, stop = (position - step.start() for position in step.span("output"))
        return step[0][:start] + output + step[0][stop:]

    page.write_text(STEP.sub(run, page.read_text(encoding="utf-8")), encoding="utf-8")


def save_figure(path: Path) -> None:
    """With few colours, which keeps the repository small."""
    if not plt.get_fignums():
        raise ValueError(f"The code before {path.name} drew nothing.")
    plt.gcf().savefig(buffer := io.BytesIO(), dpi=90)
    Image.open(buffer).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
        path, optimize=True
    )


def shows_results(page: Path) -> bool:
    steps = STEP.finditer(page.read_text(encoding="utf-8"))
    return any(step["output"] is not None or step["picture"] for step in steps)


if __name__ == "__main__":
    matplotlib.use("Agg")
    manual = sorted(Path(__file__).parent.parent.rglob("*.md"))
    for page in map(Path, sys.argv[1:] or filter(shows_results, manual)):
        source = page.resolve()
        # Files that a page's code writes must not land in the checkout.
        with TemporaryDirectory() as scratch, chdir(scratch):
            redraw(source)
        print(f"Redrew {page}")
