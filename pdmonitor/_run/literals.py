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
    return type(value).__name__, {f.name: getattr(value, f.name) for f in fields}


def fixed_text(value: Any) -> str:
    """Return text for any object, without the address that differs by process."""
    text = getattr(value, "__qualname__", None) or label_text(value)
    return type(value).__qualname__ if " at 0x" in text else text


def code(value: Any) -> str:
    """Return Python that makes a setting, given ``pd`` and ``pm``."""
    if isinstance(value, datetime.datetime | np.datetime64):
        return "None" if pd.isna(value) else f"pd.Timestamp('{pd.Timestamp(value)}')"
    if isinstance(value, pd.Period):
        return f"pd.Period('{str(value).partition('/')[0]}', '{value.freqstr}')"
    if isinstance(value, np.generic):
        return code(value.item())
    if isinstance(value, float):
        return repr(value) if math.isfinite(value) else f"float('{value}')"
    if value is None or type(value) in (bool, int, str):
        return repr(value)
    if isinstance(value, pd.Series):
        return f"pd.Series({code(dict(value.items()))})"
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{code(k)}: {code(v)}' for k, v in value.items())}}}"
    if isinstance(value, tuple):
        return f"({', '.join(map(code, value))}{',' * (len(value) == 1)})"
    if isinstance(value, set | frozenset):
        return code(sorted(value, key=code))
    if isinstance(value, list | range | np.ndarray | pd.Index):
        return f"[{', '.join(map(code, value))}]"
    if found := name_and_fields(value):
        prefix = "pm." if BUILT_IN.get(found[0]) is type(value) else ""
        fields = ", ".join(f"{name}={code(each)}" for name, each in found[1].items())
        return f"{prefix}{found[0]}({fields})"
    return repr(fixed_text(value))


def value_of(text: str) -> Any:
    """Reverse `code`."""
    return _value(ast.parse(text, mode="eval").body)


def _value(node: Any) -> Any:
    if isinstance(node, ast.List | ast.Tuple):
        items = list(map(_value, node.elts))
        return items if isinstance(node, ast.List) else tuple(items)
    if isinstance(node, ast.Dict):
        return dict(zip(map(_value, node.keys), map(_value, node.values), strict=True))
    if not isinstance(node, ast.Call):
        return ast.literal_eval(node)
    name = ast.unparse(node.func)
    if name in _CONSTRUCTORS:
        return _CONSTRUCTORS[name](*map(_value, node.args))
    fields = {str(each.arg): _value(each.value) for each in node.keywords}
    if name.startswith("pm."):
        return component(name.removeprefix("pm."), fields)
    return Foreign(name, fields)
