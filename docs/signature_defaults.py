"""A griffe extension that gives the API reference each parameter's real default.

griffe takes the first of a docstring's choices, as in `{"a", "b"}`, for the default, and may then
contradict the signature.
"""

from typing import Any

import griffe


class SignatureDefaults(griffe.Extension):
    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        _copy_defaults(cls)

    def on_function(self, *, func: griffe.Function, **_: Any) -> None:
        _copy_defaults(func)


def _copy_defaults(documented: griffe.Class | griffe.Function) -> None:
    if documented.docstring is None:
        return
    signature = documented.parameters
    for section in documented.docstring.parsed:
        if section.kind is not griffe.DocstringSectionKind.parameters:
            continue
        for parameter in section.value:
            if parameter.name not in signature:
                continue
            default = signature[parameter.name].default
            # A constant's name says less than the value that the docstring gives.
            if not isinstance(default, griffe.ExprName):
                parameter.value = default
