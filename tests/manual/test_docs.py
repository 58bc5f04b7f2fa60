"""The code in the README, the docs and the examples runs."""

import inspect
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdmonitor as pm
from pdmonitor._cli.main import main
from pdmonitor._driver.results import DIMENSIONS
from pdmonitor._run.presets import BUILT_IN, NAMED
from tests.helpers import CALL, ROOT, daily, fred_files, make_frame, make_panel, prices

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"```(?:{language})\n(.*?)```", page.read_text("utf-8"), re.DOTALL
    )


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Work among made-up files with the names that the docs use."""
    monkeypatch.chdir(tmp_path)
    quarters = pd.period_range("1976Q1", "2010Q4", freq="Q", name="quarter")
    housing = make_frame(n=140).set_axis(["ph", "r", "uc"], axis=1).set_axis(quarters)
    housing[["y", "h"]] = make_frame(1, n=140)[["a", "b"]].to_numpy()
    housing.to_csv("data.csv")
    make_panel().rename(columns={"y": "ph", "a": "income"}).to_csv(
        "states.csv", index=False
    )
    for name, column in pm.datasets.crude().items():
        column.rename("Price").to_csv(f"{name.lower()}.csv")
    for name, column in daily(prices(n=1100)).items():
        column.to_csv(f"daily-{name}.csv")
    wide = np.exp(make_panel().pivot(index="quarter", columns="state") / 100)
    with pd.ExcelWriter("hp.xlsx", engine="openpyxl") as book:
        for sheet, name in {"RHPI": "y", "RPDI": "a"}.items():
            wide[name].rename(index=str).to_excel(book, sheet_name=sheet)
    funds = np.exp(daily(prices(n=750)) / 100).set_axis(["SPY", "IVV"], axis=1)
    funds.to_csv("funds.csv")
    np.exp(daily(prices(n=1100)) / 100).set_axis(["SPY", "IVV"], axis=1).to_csv(
        "long.csv"
    )
    quiet, broken = prices(n=870), prices(1, shift=9, n=870, at=600)
    book = daily(pd.concat([quiet, broken], axis=1)).set_axis(list("ABCD"), axis=1)
    np.exp(book / 100).to_csv("pairs.csv")
    for name, text in fred_files().items():
        Path(f"{name}.csv").write_text(text)
    return tmp_path


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python|console")], ids=lambda p: p.name
)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)  # it needs only what a user has installed
    namespace = {"__name__": __name__}
    for code in blocks(page, "python|console"):
        if not code.startswith("$ "):
            exec(compile(code, page.name, "exec"), namespace)
            assert bool(capsys.readouterr().out) == ("print(" in code)
        for call in code.split("$ pdmonitor ")[1:]:
            line, _, shown = call.replace("\\\n", "").partition("\n")
            assert main(shlex.split(line)) in ((0, 3) if "watch" in line else (0,))
            assert capsys.readouterr().out.startswith(shown)


def test_the_commands_on_publishers_files_run(folder):
    lines = blocks(ROOT / "docs/cli.md", "sh")
    assert [main(shlex.split(each.replace("\\\n", ""))[1:]) for each in lines] == [0, 0]


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_tables_and_formulas_are_readable(page):
    text = re.sub(r"(?s)```.*?```|`.*?`|\$\$?.*?\$\$?", "", page.read_text("utf-8"))
    assert re.findall(r"\^|√|Σ", text) == []
    assert re.findall(r"\| \**[\d./]+\**[,;] \**[\d./]+.*?\|", text) == []
    for table in re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE):
        methods = re.findall(r'\| "?(calibrated|randomised|wagner-wied)\b', table)
        assert "calibrated" not in methods or methods[0] == "calibrated"


def test_every_stored_picture_is_shown():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    stored = {path.name for path in (ROOT / "docs/images").iterdir()}
    assert stored == set(re.findall(r"images/(.*?)\)", text))


def test_the_readme_shows_what_the_demo_prints(folder, capsys):
    main(["demo"])
    assert blocks(PAGES[0], "text")[0] in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\(([^)#:]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub("[',]", "", each.lower().replace(" ", "-")) for each in headings
            ]


def test_the_reference_is_complete(frame):
    listed = re.findall(
        r"^   ([\w.]+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M
    )
    public = {name for name in pm.__all__ if callable(getattr(pm, name))}
    for module in ("datasets", "simulate", "testing"):
        public |= {f"{module}.{name}" for name in getattr(pm, module).__all__}
    assert set(listed) == public
    ds = pm.backtest(frame, **CALL, method="calibrated", restart=50)
    described = type(ds.cointmon).__doc__
    assert [
        n for n in {*ds.data_vars, *DIMENSIONS} if f"``{n}``" not in described
    ] == []


def test_every_function_and_built_in_component_has_an_example():
    modules = pm, pm.datasets, pm.simulate, pm.testing
    public = [getattr(module, name) for module in modules for name in module.__all__]
    wanted = [*filter(inspect.isfunction, public), *BUILT_IN.values()]
    assert [each for each in wanted if ">>> " not in each.__doc__] == []
    for slot, named in NAMED.items():
        docstrings = "".join(each.__doc__ for each in BUILT_IN.values())
        assert [(slot, name) for name in named if f'"{name}"' not in docstrings] == []


EXAMPLES = [
    ("crude.py", "Alarm at 2011-06"),
    ("states.py states.csv", "of 4 states"),
    ("housing.py data.csv", "Inverted demand"),
    ("housing.py --folder .", "needs the housing stock"),
    ("alarm_dates.py --housing data.csv --states states.csv", "States that alarm"),
    ("replicate.py --replications 5", "over 2,520 published figures"),
    ("compare_methods.py paper --replications 2", "Miss rate"),
    ("compare_methods.py robustness --replications 2", "drifting regressor"),
    ("compare_methods.py page --replications 2", "smoothed"),
    (
        "real_data.py shocks kpss pegs panel --replications 2 --panels 1",
        "MYR",
    ),
    ("real_data.py bands settings --replications 2", "within 60 rows"),
    ("compare_methods.py kpss --replications 2", "squared-residuals"),
    ("diagnostics.py --replications 8", "coverage"),
    ("power_check.py --samples 1", "within 25%"),
    ("calibration.py funds check exclude --replications 2", "unrelated, Gaussian"),
    ("pairs.py pairs.csv --pairs all --rules band", "in time"),
    ("quarterly.py --replications 2", "real shocks"),
    ("funds.py funds.csv", "Years with an alarm"),
    ("baskets.py --m 60 --regressors 2 8 --replications 4", "*"),
    (
        "pooling.py coverage slopes verdict --panels 1 --series 5",
        "false discovery rate",
    ),
    ("regressors.py --replications 2", "an impulse"),
    ("reverse.py --replications 2", "LVL"),
    ("trading.py long.csv SPY~IVV", "standard error"),
    ("walk_forward.py daily-y.csv daily-x.csv", "3 episodes in all"),
]


@pytest.mark.parametrize(("line", "expected"), EXAMPLES)
def test_examples(line, expected, folder):
    script, *arguments = line.split()
    strict = ["-W", "error::UserWarning", "-W", "error::RuntimeWarning"]
    done = subprocess.run(
        [sys.executable, *strict, ROOT / "examples" / script, *arguments],
        capture_output=True,
        text=True,
        env=os.environ | {"MPLBACKEND": "Agg"},
    )
    assert done.returncode == 0, done.stderr
    assert expected in done.stdout


def test_every_example_is_run():
    scripts = {path.name for path in (ROOT / "examples").glob("*.py")}
    assert scripts == {line.split()[0] for line, _ in EXAMPLES}
