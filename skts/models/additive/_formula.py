"""The formula of a GAM, read with Python's parser. Nothing in it is ever evaluated."""

import ast
from dataclasses import dataclass, replace
from typing import Any

_MAX_LENGTH = 5000
_MAX_FACTORS = 3
_ARGUMENTS = {"spline": ("size",), "cyclic": ("size", "period"), "factor": (), "linear": ()}
_HELP = (
    "Join spline(x), cyclic(x), factor(x), factor(x == value), linear(x) and ... with + and *. "
    "Put a column name in quotes if it is not a plain word."
)


@dataclass(frozen=True)
class Part:
    """One function of one variable. A bare name has the kind "plain"."""

    kind: str
    variable: str | float
    size: int | None = None
    period: float | None = None
    equals: str | float | None = None

    @property
    def name(self) -> str:
        inside = self.variable if self.equals is None else f"{self.variable} == {self.equals!r}"
        return f"{self.kind}({inside})" if self.kind in ("spline", "cyclic") else str(inside)


@dataclass(frozen=True)
class Formula:
    """Each term is a product of parts. `takes_rest` is whether ``...`` was written."""

    terms: tuple[tuple[Part, ...], ...]
    takes_rest: bool


def parse_formula(text: str) -> Formula:
    if len(text) > _MAX_LENGTH:
        raise ValueError(f"The formula is longer than {_MAX_LENGTH} characters. Use ... in it.")
    try:
        summands = _summands(ast.parse(f"({text.strip()})", mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError(f"The formula {text!r} cannot be read. {_HELP}") from None
    named = [node for node in summands if not _is_constant(node, ...)]
    terms: dict[frozenset[str], tuple[Part, ...]] = {}
    for node in named:
        for term in [] if _is_constant(node, 1) else _expand(node):
            terms.setdefault(frozenset(part.name for part in term), term)
    return Formula(tuple(sorted(terms.values(), key=len)), len(named) < len(summands))


def _is_constant(node: ast.expr, value: Any) -> bool:
    return isinstance(node, ast.Constant) and node.value == value


def _summands(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        return _summands(node.left) + _summands(node.right)
    return [node]


def _expand(node: ast.expr) -> list[tuple[Part, ...]]:
    """As in R, ``a * b`` stands for a, b and their interaction."""
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Mult)):
        return [(_part(node),)]
    left = _expand(node.left)
    right = _expand(node.right)
    if isinstance(node.op, ast.Add):
        return left + right
    products = [a + b for a in left for b in right]
    if any(len({part.name for part in term}) < len(term) for term in products):
        raise _unreadable(node, "A term cannot interact with itself.")
    if max(map(len, products)) > _MAX_FACTORS:
        raise _unreadable(node, f"At most {_MAX_FACTORS} variables can interact.")
    return left + right + products


def _part(node: ast.expr) -> Part:
    if isinstance(node, ast.Compare):
        return _flag(node)
    if not isinstance(node, ast.Call):
        return Part("plain", _variable(node))
    kind = getattr(node.func, "id", "")
    if kind not in _ARGUMENTS or not node.args:
        raise _unreadable(node)
    subject, *rest = node.args
    given = dict(zip(_ARGUMENTS[kind], rest, strict=False))
    given |= {str(keyword.arg): keyword.value for keyword in node.keywords}
    if len(given) != len(rest) + len(node.keywords) or not set(given) <= set(_ARGUMENTS[kind]):
        takes = " and ".join(["a variable", *_ARGUMENTS[kind]])
        raise _unreadable(node, f"{kind} takes {takes}.")
    if kind == "factor" and isinstance(subject, ast.Compare):
        return _flag(subject)
    in_steps = kind == "cyclic" and isinstance(getattr(subject, "value", None), int | float)
    part = Part(kind, _positive(subject) if in_steps else _variable(subject))
    if "period" in given:
        part = replace(part, period=_positive(given["period"]))
    if "size" in given:
        size = _positive(given["size"])
        if not isinstance(size, int) or not 3 <= size <= 1000:
            raise _unreadable(node, "size, the number of knots, is an integer from 3 to 1000.")
        part = replace(part, size=size)
    return part


def _flag(node: ast.Compare) -> Part:
    if len(node.ops) != 1 or not isinstance(node.ops[0], ast.Eq):
        raise _unreadable(node)
    if isinstance(node.left, ast.BinOp) or isinstance(node.comparators[0], ast.BinOp):
        raise _unreadable(node, "Write a comparison as factor(x == value).")
    return Part("factor", _variable(node.left), equals=_literal(node.comparators[0]))


def _variable(node: ast.expr) -> str:
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return node.value
    raise _unreadable(node)


def _literal(node: ast.expr) -> str | float:
    try:
        value = ast.literal_eval(node)
    except (ValueError, TypeError):
        value = None
    if not isinstance(value, str | int | float):
        raise _unreadable(node, "A number or quoted text is needed here.")
    return value


def _positive(node: ast.expr) -> float:
    value = _literal(node)
    if isinstance(value, str) or not 0 < value < float("inf"):
        raise _unreadable(node, "A number above zero is needed here.")
    return value


def _unreadable(node: ast.expr, advice: str = _HELP) -> ValueError:
    return ValueError(f"The formula cannot use {ast.unparse(node)!r}. {advice}")
