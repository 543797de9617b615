"""Public signatures may grow, but never break. Run this file to record additions."""

import argparse
import dataclasses
import inspect
import json
import sys
import typing
from pathlib import Path

import pytest

import skts

RECORD = Path(__file__).with_name("public_api.json")
REQUIRED = "<required>"
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
# Hooks are handed these. Only what their docstrings list is public.
PROMISED = {
    "base.Panel": {"y", "X", "ids", "lengths", "season_length", "slices", "times", "per_row"},
    "base.SeriesData": {"y", "X", "names", "times", "season_length"},
}


def parameters(function):
    return [
        f"{p.name} {p.kind.name} {REQUIRED if p.default is p.empty else repr(p.default)}"
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def is_ours(thing):
    return getattr(getattr(thing, "fget", thing), "__module__", "").startswith("skts")


def members(name, cls):
    if name in PROMISED:
        known = {*dir(cls), *(field.name for field in dataclasses.fields(cls))}
        yield from ((f"{name}.{attribute}", []) for attribute in PROMISED[name] & known)
        return
    if dataclasses.is_dataclass(cls):
        yield from ((f"{name}.{f.name}", []) for f in dataclasses.fields(cls) if f.name[0] != "_")
    for attribute, member in inspect.getmembers(cls):
        if attribute[0] != "_" and is_ours(member):
            yield f"{name}.{attribute}", parameters(member) if inspect.isfunction(member) else []


def surface(prefix, module):
    for name in module.__all__:
        thing, label = getattr(module, name), f"{prefix}{name}"
        if inspect.ismodule(thing):
            yield from surface(f"{label}.", thing)
        elif inspect.isclass(thing):
            is_built_by_users = label not in PROMISED and prefix != "results."
            has_constructor = is_built_by_users and is_ours(thing.__init__)
            yield label, parameters(thing.__init__) if has_constructor else []
            yield from members(label, thing)
        else:
            yield label, parameters(thing)
            returned = thing.__annotations__.get("return")
            if inspect.isclass(returned) and is_ours(returned) and returned is not typing.Any:
                yield from members(f"{label}()", returned)


def flags():
    from skts.cli._parser import build_parser

    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        yield (
            f"$ skts {command}",
            [
                f"{flag} {'KEYWORD_ONLY' if action.option_strings else 'POSITIONAL_ONLY'} "
                f"{REQUIRED if action.required else repr(action.default)}"
                for action in sorted(parser._actions, key=lambda a: bool(a.option_strings))
                for flag in action.option_strings or [action.dest]
            ],
        )


def current():
    return dict(sorted([*surface("", skts), *flags()]))


def breaks(recorded, now):
    for name, old in recorded.items():
        if name not in now:
            yield f"{name} is gone"
            continue
        new = {p.split()[0]: (i, *p.split(maxsplit=2)[1:]) for i, p in enumerate(now[name])}
        for position, parameter in enumerate(old):
            argument, kind, default = parameter.split(maxsplit=2)
            if argument not in new:
                yield f"{name} lost {argument}"
                continue
            new_position, new_kind, new_default = new.pop(argument)
            if kind in POSITIONAL and (new_kind not in POSITIONAL or new_position != position):
                yield f"{name} moved {argument}"
            if default not in (REQUIRED, new_default):
                yield f"{name} changed the default of {argument}"
        for argument, (_, kind, default) in new.items():
            if default == REQUIRED and not kind.startswith("VAR"):
                yield f"{name} now requires {argument}"


def test_nothing_public_breaks():
    assert list(breaks(json.loads(RECORD.read_text()), current())) == []


def test_additions_are_recorded():
    assert current() == json.loads(RECORD.read_text()), f"run: python {__file__}"


def test_the_reference_lists_every_name():
    page = (RECORD.parent.parent / "docs" / "api.md").read_text().splitlines()
    assert [name for name in skts.__all__ if f"::: skts.{name}" not in page] == []


@pytest.mark.parametrize(
    ("changed", "found"),
    [
        (lambda a, b=1, d=0, *, c=2, e=3: None, []),
        (lambda a, *, c=2: None, ["f lost b"]),
        (lambda a, *, b=1, c=2: None, ["f moved b"]),
        (lambda a, b=1, *, c=3: None, ["f changed the default of c"]),
        (lambda a, b=1, *, c=2, d: None, ["f now requires d"]),
    ],
)
def test_breaks_are_seen(changed, found):
    original = parameters(lambda a, b=1, *, c=2: None)
    assert list(breaks({"f": original}, {"f": parameters(changed)})) == found


if __name__ == "__main__":
    if problems := list(breaks(json.loads(RECORD.read_text()), current())):
        sys.exit("\n".join(problems))
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in current().items()]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
