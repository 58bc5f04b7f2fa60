"""The table of arguments agrees with the signatures, which are written out."""

import dataclasses
import inspect
import re
import typing

import pytest

import pdmonitor as pm
from pdmonitor._base.arguments import ARGUMENTS, names_of
from pdmonitor._cli.parser import build_parser, flag_of
from pdmonitor._run.settings import Options
from tests.helpers import CALL

NAMES = [argument.name for argument in ARGUMENTS]


def keywords_of(function):
    return {*inspect.signature(function).parameters, *Options.__annotations__}


def test_the_table_has_each_field_of_the_settings_once():
    fields = [field.name for field in dataclasses.fields(pm.Settings)]
    assert sorted(NAMES) == sorted(fields)


def test_each_argument_is_a_keyword_of_some_call_and_is_documented():
    calls = pm.monitor, pm.backtest, pm.calibrate
    for name in NAMES:
        assert any(name in keywords_of(call) for call in calls), name
        entry = rf"\n    (\w+, )*{name}(, \w+)* : "
        assert any(re.search(entry, call.__doc__) for call in calls), name


def test_the_arguments_that_need_backtest_are_those_that_monitor_lacks():
    needs_backtest = set(names_of(needs_backtest=True))
    lacking = keywords_of(pm.backtest) - keywords_of(pm.monitor)
    assert needs_backtest == lacking & set(names_of(affects_result=True))


def test_the_arguments_that_a_saved_monitor_can_change_or_that_have_no_effect():
    changeable = "time", "pairs", "end", "missing", "revisions", "tolerance"
    assert names_of(fixed_when_saved=False) == changeable
    without_effect = "revisions", "tolerance", "errors", "chunk_size", "progress"
    assert names_of(affects_result=False) == without_effect


def test_the_choices_are_those_of_the_type_annotations():
    hints = typing.get_type_hints(pm.Settings)
    for argument in ARGUMENTS:
        hint = hints[argument.name]
        if argument.choices:
            if typing.get_origin(hint) is not typing.Literal:
                hint, _ = typing.get_args(hint)  # or None
            assert typing.get_args(hint) == argument.choices


def test_the_dimensions_of_a_sweep_keep_their_released_order():
    assert " ".join(names_of(sweeps=True)) == (
        "start begin end horizon x trend seasonal beta calibration method estimator "
        "variance statistic randomiser boundary alpha gamma eta kernel bandwidth "
        "replications seed margin direction"
    )


def test_a_sweep_gets_another_name_only_if_a_variable_has_its_own(frame):
    variables = pm.monitor(frame, **CALL).data_vars
    clashing = [name for name in names_of(sweeps=True) if name in variables]
    assert tuple(clashing) == names_of(shares_name_with_variable=True)


@pytest.mark.parametrize("name", [each.name for each in ARGUMENTS if each.flag])
def test_watch_takes_each_flag(name):
    (argument,) = (each for each in ARGUMENTS if each.name == name)
    value = argument.choices[-1] if argument.choices else "12"
    line = ["watch", "data.csv", "--state", "s.npz", flag_of(name), value]
    assert value in str(getattr(build_parser().parse_args(line), name))
