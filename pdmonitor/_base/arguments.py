"""One table of the arguments that `monitor`, `backtest` and `calibrate` take.

Every list of arguments in the package is derived from it, and so are the command's
flags. A new argument needs a row here, a field in `Settings` and `Options`, its place
in the docstring of `monitor`, and the code that uses it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from pdmonitor._base.limits import FEWEST_ROWS, MOST_DRAWS


@dataclass(frozen=True)
class Flag:
    """How the command takes an argument.

    Unless ``parsing`` gives ``nargs``, the flag of an argument that sweeps takes
    several values in the commands that sweep, and any other flag takes one.
    """

    help: str
    parsing: Mapping[str, Any] = field(default_factory=dict)  # for argparse
    # Which commands have it: all that monitor or test, those with episodes, or `watch`.
    group: Literal["settings", "episodes", "watch"] = "settings"


@dataclass(frozen=True)
class Argument:
    """One argument, and how each part of the package treats it."""

    name: str
    # "layout" says where a frame keeps its dates and series. Sweep points that agree
    # on every "model" argument share their rows and their regression. "pipeline"
    # arguments choose the components. "call" covers the rest.
    stage: Literal["layout", "model", "pipeline", "call"]
    flag: Flag | None = None
    sweeps: bool = False
    # Whether a Dataset variable has its name. If so, its sweep is called NAME_name.
    shares_name_with_variable: bool = False
    by_series: bool = False  # whether each series can have its own number
    short_form_for: str = ""  # the slot whose component has a field of this name
    fixed_when_saved: bool = True  # whether `watch` refuses another value later
    affects_result: bool = True
    needs_backtest: bool = False  # whether `monitor` lacks it
    choices: tuple[str, ...] = ()  # its allowed values, if it does not sweep
    count_range: tuple[int, float] | None = None  # likewise, for a whole number


def _number_or_rule(text: str) -> float | str:
    """Parse a flag's value that is either a number or the name of a rule."""
    try:
        return float(text)
    except ValueError:
        return text


def _model(name: str, flag: Flag, **traits: Any) -> Argument:
    return Argument(name, "model", flag, sweeps=True, **traits)


def _pipeline(name: str, flag: Flag, **traits: Any) -> Argument:
    return Argument(name, "pipeline", flag, sweeps=True, **traits)


_A_COUNT = {"type": int}
_A_NUMBER = {"type": float}
_A_NUMBER_OR_RULE = {"type": _number_or_rule}
_A_COLUMN = {"metavar": "COLUMN"}
_ROWS = {"type": int, "metavar": "N"}
_A_LIST = {"nargs": "+", "action": "extend"}
_NO_LIMIT = float("inf")

# The order is that of a sweep's dimensions, and must not change.
ARGUMENTS = (
    Argument("y", "call", Flag("dependent variable", _A_COLUMN)),
    Argument("time", "layout", fixed_when_saved=False),  # the reader has its flag
    Argument(
        "by",
        "layout",
        Flag("column that names a panel's series", _A_COLUMN),
        needs_backtest=True,
    ),
    Argument(
        "pairs",
        "layout",
        Flag(
            "pairs of columns, in place of --y and --x; alone for all",
            {"nargs": "*", "metavar": "Y~X"},
        ),
        fixed_when_saved=False,
        needs_backtest=True,
    ),
    _model("start", Flag("first date to monitor; earlier rows calibrate")),
    _model("begin", Flag("first date to calibrate on")),
    _model("end", Flag("last date to monitor"), fixed_when_saved=False),
    _model("horizon", Flag("number of steps that alpha covers", _A_COUNT)),
    _model(
        "x",
        Flag(
            "regressors; none to monitor the stationarity of y. Except in watch, "
            "repeat --x to sweep over sets",
            {"nargs": "*", "action": "append", **_A_COLUMN},
        ),
    ),
    _model("trend", Flag("n, c (default) or ct")),
    _model(
        "seasonal",
        Flag(
            "fit N seasonal effects; alone, N comes from the dates",
            {"nargs": "?", "const": True, **_ROWS},
        ),
    ),
    _model(
        "beta",
        Flag(
            "slopes that you know, such as --beta 1 or --beta r=1 uc=-2; "
            "--beta pooled for slopes common to a panel; SERIES=SLOPE or "
            "SERIES@COLUMN=SLOPE gives each series its own",
            {"metavar": "[COLUMN=]SLOPE", **_A_LIST},
        ),
        shares_name_with_variable=True,
        by_series=True,
    ),
    _model(
        "calibration", Flag("given (default), or auto to choose a trend and the rows")
    ),
    Argument(
        "exclude",
        "call",
        Flag(
            "calibration rows to set aside, such as 2020-03..2020-04",
            {"metavar": "DATE[..DATE]", **_A_LIST},
        ),
    ),
    _pipeline(
        "method",
        Flag("randomised (default), band, calibrated, z-score, wagner-wied or reverse"),
    ),
    _pipeline("estimator", Flag("recursive, fixed, expanding, robust, im, fm or dols")),
    _pipeline("variance", Flag("a variance by name, such as parzen")),
    _pipeline(
        "statistic",
        Flag("a statistic by name, such as kpss"),
        shares_name_with_variable=True,
    ),
    _pipeline("randomiser", Flag("gauss-hermite or none")),
    _pipeline(
        "boundary",
        Flag("a boundary by name, such as finite-sample"),
        shares_name_with_variable=True,
    ),
    _pipeline(
        "alpha",
        Flag("false-alarm rate (default 0.05)", _A_NUMBER),
        short_form_for="boundary",
    ),
    _pipeline(
        "gamma",
        Flag("exponent of the randomised statistic (default 0.45)", _A_NUMBER_OR_RULE),
        short_form_for="statistic",
    ),
    _pipeline(
        "eta",
        Flag("exponent of the randomised boundary (default 0.45)", _A_NUMBER),
        short_form_for="boundary",
    ),
    _pipeline(
        "kernel",
        Flag("bartlett, parzen or quadratic-spectral"),
        short_form_for="variance",
    ),
    _pipeline(
        "bandwidth",
        Flag("a number of lags, andrews, newey-west or paper", _A_NUMBER_OR_RULE),
        short_form_for="variance",
        shares_name_with_variable=True,
    ),
    _pipeline(
        "replications",
        Flag("simulations behind a band, calibrated or reverse threshold", _A_COUNT),
        short_form_for="boundary",
    ),
    _pipeline("seed", Flag("seed of the randomisation (default 0)", _A_COUNT)),
    _pipeline(
        "margin",
        Flag(
            "count a crossing only while y is this far from its line; SERIES=MARGIN "
            "gives each series its own",
            _A_LIST,
        ),
        by_series=True,
    ),
    _pipeline("direction", Flag("count a crossing only above or below the line")),
    Argument(
        "draws",
        "call",
        Flag("randomisations behind the alarm probability (default 1000)", _A_COUNT),
        count_range=(0, MOST_DRAWS),
    ),
    Argument(
        "missing",
        "call",
        Flag("what to do with incomplete rows (default raise)"),
        fixed_when_saved=False,
        choices=("raise", "drop"),
    ),
    Argument(
        "correction",
        "call",
        Flag("hold a whole panel to alpha"),
        needs_backtest=True,
        choices=("bonferroni", "sidak"),
    ),
    Argument(
        "restart",
        "call",
        Flag("recalibrate on N rows after each alarm", _ROWS, "episodes"),
        needs_backtest=True,
        count_range=(FEWEST_ROWS, _NO_LIMIT),
    ),
    Argument(
        "renew",
        "call",
        Flag(
            "recalibrate on the last N rows after each quiet horizon; without "
            "--start, run begins each series after its first N rows",
            _ROWS,
            "episodes",
        ),
        needs_backtest=True,
        count_range=(FEWEST_ROWS, _NO_LIMIT),
    ),
    Argument(
        "revisions",
        "call",
        Flag("what to do when past values change (default raise)", group="watch"),
        fixed_when_saved=False,
        affects_result=False,
        choices=("raise", "keep", "restate"),
    ),
    Argument(
        "tolerance",
        "call",
        Flag("relative change that is no revision (default 1e-6)", _A_NUMBER, "watch"),
        fixed_when_saved=False,
        affects_result=False,
    ),
    Argument("errors", "call", affects_result=False, choices=("record", "raise")),
    Argument("keep", "call", needs_backtest=True, choices=("paths", "summary")),
    Argument("chunk_size", "call", affects_result=False, count_range=(1, _NO_LIMIT)),
    Argument("progress", "call", affects_result=False),
)


def names_of(**traits: object) -> tuple[str, ...]:
    """Return, in order, the names of the arguments that have all the given traits."""
    return tuple(
        argument.name
        for argument in ARGUMENTS
        if all(getattr(argument, trait) == value for trait, value in traits.items())
    )


def with_flags(*groups: str) -> list[tuple[Argument, Flag]]:
    """Return the arguments whose flags are in some groups, each with its flag."""
    return [
        (argument, argument.flag)
        for argument in ARGUMENTS
        if argument.flag and argument.flag.group in groups
    ]
