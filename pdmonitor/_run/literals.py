"""Settings as Python source text, and back. Reading the text never runs it."""

import ast
import dataclasses
import datetime
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pdmonitor._base.errors import InputError
from pdmonitor._base.text import label_text
from pdmonitor._run.presets import BUILT_IN

_CONSTRUCTORS: dict[str, Any] = {
    "float": float,
    "pd.Period": pd.Period,
    "pd.Series": pd.Series,
    "pd.Timestamp": pd.Timestamp,
}


@dataclasses.dataclass(frozen=True)
class Foreign:
    """A user's component as a file records it: its class's name and its fields."""

    name: str
    fields: dict[str, Any]


def component(name: str, fields: dict[str, Any]) -> Any:
    """Return the built-in component of that name, or else a `Foreign`."""
    try:
        return BUILT_IN[name](**fields)
    except (KeyError, TypeError, InputError):  # a user's class may have the same name
        return Foreign(name, fields)


def name_and_fields(value: Any) -> tuple[str, dict[str, Any]] | None:
    """Return the class's name and the fields of a component; None for anything else."""
    if isinstance(value, Foreign):
        return value.name, value.fields
    if not dataclasses.is_dataclass(value) or isinstance(value, type):
        return None
    fields = dataclasses.fields(value)
    return type(value).__name__, {
        field.name: getattr(value, field.name) for field in fields
    }


def fixed_text(value: Any) -> str:
    """Return text for any object, without the address that differs by process."""
    text = getattr(value, "__qualname__", None) or label_text(value)
    return type(value).__qualname__ if " at 0x" in text else text


def code(value: Any) -> str:
    """Return a Python expression for a setting, which may use ``pd`` and ``pm``."""
    if isinstance(value, datetime.datetime | np.datetime64):
        return "None" if pd.isna(value) else f"pd.Timestamp('{pd.Timestamp(value)}')"
    if isinstance(value, pd.Period):
        first_date = str(value).partition("/")[0]  # a week prints as "first/last"
        return f"pd.Period('{first_date}', '{value.freqstr}')"
    if isinstance(value, np.generic):
        return code(value.item())
    if isinstance(value, float):
        return repr(value) if math.isfinite(value) else f"float('{value}')"
    if value is None or type(value) in (bool, int, str):
        return repr(value)
    if isinstance(value, pd.Series):
        return f"pd.Series({code(dict(value.items()))})"
    if isinstance(value, Mapping):
        items = [f"{code(key)}: {code(item)}" for key, item in value.items()]
        return "{" + ", ".join(items) + "}"
    if isinstance(value, tuple):
        last_comma = "," if len(value) == 1 else ""
        return f"({', '.join(map(code, value))}{last_comma})"
    if isinstance(value, set | frozenset):
        return code(sorted(value, key=code))
    if isinstance(value, list | range | np.ndarray | pd.Index):
        return f"[{', '.join(map(code, value))}]"
    description = name_and_fields(value)
    if description:
        class_name, fields = description
        prefix = "pm." if BUILT_IN.get(class_name) is type(value) else ""
        keywords = ", ".join(f"{name}={code(field)}" for name, field in fields.items())
        return f"{prefix}{class_name}({keywords})"
    return repr(fixed_text(value))


def value_of(text: str) -> Any:
    """Reverse `code`."""
    return _value(ast.parse(text, mode="eval").body)


def _value(node: Any) -> Any:
    """Return the value of a syntax tree, calling only known constructors."""
    if isinstance(node, ast.List | ast.Tuple):
        items = [_value(item) for item in node.elts]
        return items if isinstance(node, ast.List) else tuple(items)
    if isinstance(node, ast.Dict):
        pairs = zip(node.keys, node.values, strict=True)
        return {_value(key): _value(item) for key, item in pairs}
    if not isinstance(node, ast.Call):
        return ast.literal_eval(node)
    name = ast.unparse(node.func)
    if name in _CONSTRUCTORS:
        arguments = [_value(argument) for argument in node.args]
        return _CONSTRUCTORS[name](*arguments)
    fields = {str(keyword.arg): _value(keyword.value) for keyword in node.keywords}
    if name.startswith("pm."):
        return component(name.removeprefix("pm."), fields)
    return Foreign(name, fields)
