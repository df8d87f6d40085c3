"""The notebooks run from top to bottom at a small size, on the public API alone."""

import re

import pytest
from support import ROOT

nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
SMALL = "step_min, epochs, margins = 60, 5, [0.9, 0.5]"
#: What each notebook's text says of its results, by its number.
CLAIMS = {
    "1": "assert study.passed and study.validation.runs['none'].metrics.v_max_pu > 1.05",
    "2": """
assert validation.table().loc["deviation"].idxmin() == "designed"
assert errors_pu[-1] < 1e-6
assert sweep["deviation"].is_monotonic_decreasing
assert forecasts["minlp"].gap == 0
""",
    "3": """
hunting = {(run.run, run.update) for run in validation.dynamics if run.settling_time_s is None}
assert {("hawaii-14h", "undamped"), ("ieee_default", "undamped")} <= hunting
assert not any(run == "designed" or update == "first_order" for run, update in hunting)
""",
    "4": """
assert 0.13 < ((q_pu**2).mul(weights, axis=0).sum() / sum(weights)).max() ** 0.5 < 0.152
assert "The constraint 'fair vars'" in [each.limit for each in own.forecast.bindings]
""",
}


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """One for all the notebooks, since importing torch takes longer than they do."""
    from jupyter_client import KernelManager

    manager, folder = (
        KernelManager(kernel_name="python3", ip="127.0.0.1"),
        tmp_path_factory.mktemp("notebooks"),
    )
    manager.start_kernel(cwd=str(folder))
    yield manager, folder
    manager.shutdown_kernel()


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_clean_and_runs_and_plots(path, kernel):
    pytest.importorskip("pyscipopt")
    notebook = nbformat.read(path, as_version=4)
    for cell in code_cells(notebook):
        assert not cell.outputs and cell.execution_count is None
        assert not re.search(r"(from|import) dss_voltvar\.|from dss_voltvar import (?!theory\b)", cell.source)
    (size,) = [cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ())]
    size.source += f"\n{SMALL}"
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[path.name[0]]))
    notebook.cells.insert(0, nbformat.v4.new_code_cell("%reset -f"))

    manager, folder = kernel
    client = nbclient.NotebookClient(notebook, km=manager, timeout=300)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()

    shown = [kind for cell in code_cells(notebook) for out in cell.outputs for kind in out.get("data", ())]
    assert shown.count("application/vnd.plotly.v1+json") >= 2
    assert not list(folder.iterdir())
