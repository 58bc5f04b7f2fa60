"""What a cell shows, in a real kernel."""

import os
import subprocess
import sys

import nbformat

CELLS = [
    """\
import pdmonitor as pm
oil = pm.datasets.crude().rename(columns={"WTI": "<i>WTI</i>"})
ds = pm.monitor(oil, "<i>WTI</i>", "Brent", "2005-01")""",
    "ds.cointmon",
    "ds.cointmon.report()",
    'pm.calibrate(oil, pairs=[("<i>WTI</i>", "Brent")], start="2005-01")',
    "ds.cointmon.plot()",
    "figure = ds.cointmon.plot()",
    "ds.drop_attrs().cointmon",
]


def test_results_show_themselves_once_and_escaped(tmp_path):
    cells = list(map(nbformat.v4.new_code_cell, CELLS))
    path = tmp_path / "a.ipynb"
    nbformat.write(nbformat.v4.new_notebook(cells=cells), path)
    environment = {k: v for k, v in os.environ.items() if k != "MPLBACKEND"}
    environment["IPYTHONDIR"] = environment["JUPYTER_DATA_DIR"] = str(tmp_path)
    run = "from nbclient.cli import main; main()"
    subprocess.run(
        [sys.executable, "-c", run, "--inplace", path], env=environment, check=True
    )
    _, accessor, report, live, returned, assigned, foreign = (
        [output["data"] for output in cell.outputs if "data" in output]
        for cell in nbformat.read(path, 4).cells
    )
    for (shown,), words in (accessor, "<table>"), (report, "<pre"), (live, "alarmed"):
        assert words in shown["text/html"]
        assert "&lt;i&gt;WTI" in shown["text/html"]
        assert "<i>" not in shown["text/html"]
    assert "at 2011-06, when" in accessor[0]["text/html"]
    assert report[0]["text/plain"].splitlines()[1] == "ALARM at 2011-06."
    assert [["image/png" in each for each in n] for n in (returned, assigned)] == [
        [True]
    ] * 2
    assert "pdmonitor result" in foreign[0]["text/plain"]
