"""`Var @name=value`, and the use of such names."""

import re
from functools import partial

from dss_voltvar.basics.errors import InputError

from .tokens import Param

_NAME = re.compile(r"""(?<![^\s,=|"'\[({])@[^\s,=|.^"'\])}]+""")
_EXPRESSION = re.compile(
    r"[\s,]([-+*/^]|sqrt?|inv|a?(sin|cos|tan)|atan2|exp|ln|log10|swap)\s*$", re.IGNORECASE
)
_MAX_CHARS = 2**24
_MAX_DEPTH = 16

#: Each variable's value, with its brackets, by its name in lower case.
Variables = dict[str, Param]


def defined(variables: Variables, params: list[Param], origin: str) -> Variables:
    """The variables after a Var command. Names within brackets are looked up when the value is used."""
    variables = dict(variables)
    for param in params:
        if (name := param.name.lower()).startswith("@"):
            waits = param.opener and name not in _NAME.findall(param.value.lower())
            variables[name] = param if waits else substituted(variables, param, origin)
    return variables


def _text_of(variables: Variables, host: Param, name: re.Match[str]) -> str:
    text = variables.get(name[0].lower(), Param("", name[0])).value
    # As an item of an array, an expression needs brackets of its own.
    if name[0] != host.value and _EXPRESSION.search(text) and not _EXPRESSION.search(host.value):
        return f"[{text}]" if host.opener == "(" else f"({text})"
    return text


def substituted(variables: Variables, param: Param, origin: str) -> Param:
    for _ in range(_MAX_DEPTH):
        used = [variables[name] for name in _NAME.findall(param.value.lower()) if name in variables]
        if sum(len(each.value) for each in used) > _MAX_CHARS:
            break
        # Only in brackets is an expression worked out.
        whole = variables.get(param.value.lower(), param)
        value = _NAME.sub(partial(_text_of, variables, param), param.value)
        if value == param.value:
            return param
        param = Param(param.name, value, param.opener or whole.opener)
    raise InputError(f"{origin}: variables grow without bound. Look for one that holds itself.")
