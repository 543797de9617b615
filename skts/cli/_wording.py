"""Respelling the library's messages for someone who types flags, and not Python."""

import re

from skts.io._options import as_flags

_PHRASES = {
    r"Set season_length=1\b": "Give --season-length 1",
    r"\bSet seasonal=None to say so": "Give --season-length 1 to say so",
    r"\b(?:an? )?season_length\b(?!=)": "--season-length",
    r"\bpast_covariates\b(?!=)": "--past-covariates",
    r"\btime_budget\b(?!=)": "--time-budget",
    r"\bn_jobs\b(?!=)": "--n-jobs",
    r"\bcountry=": "--country ",
    r"\bvalue\(s\) of y\b": "value(s)",
    r"(?<![\w'-])y(?![\w'=.-])|(?<= )y(?=\.(?: |$))": "the target",
    r"\b([Gg]ive) X\b": r"\1 the file",
    r"(?<![\w'-])X(?![\w'=.-])|(?<= )X(?=\.(?: |$))": "the data",
    r"\bmissing or NaN\b": "missing",
    r"Give RollingOriginSplit fewer splits.*": "Give a smaller --n-splits or --horizon.",
}
# An attribute, an argument, a call or a module.
_PYTHON = re.compile(
    r"\b[a-z_]+_\b|(?<!-)\b[a-z_A-Z]+=\S|[a-z_]\((?!s\))|\b(?:skts|pandas|holidays)\.\w"
)
_QUOTED = re.compile(r"""(?<!\w)('[^'\n]*'|"[^"\n]*"|`[^`\n]*`)|(--future-fill .*)""")


def for_the_command_line(message: str) -> str:
    """Name flags where there are any, and drop the advice that only Python can follow."""
    quotations: list[str] = []

    def set_aside(found: re.Match[str]) -> str:
        quotations.append(found[0])
        return "\0"

    # The user's own names, in quotes, stay as they are.
    text = _QUOTED.sub(set_aside, message.replace("\0", " "))
    for phrase, spelling in _PHRASES.items():
        text = re.sub(phrase, spelling, text)
    kept: list[str] = []
    for place, clause in enumerate(re.split(r"(?<=[.;]) (?=\S)|(?<=,) (?=or )", text)):
        is_for_python = place > 0 and _PYTHON.search(clause)
        restored = re.sub("\0", lambda _: quotations.pop(0), clause)
        if not is_for_python:
            kept.append(restored if not kept or kept[-1][-1] != "." else _as_sentence(restored))
        elif restored.endswith(".") and kept[-1][-1] in ",;":
            kept[-1] = kept[-1][:-1] + "."
    return as_flags(" ".join(kept))


def _as_sentence(clause: str) -> str:
    if not clause.startswith(("or ", "the ")):
        return clause
    clause = clause.removeprefix("or ")
    return clause[0].upper() + clause[1:]
