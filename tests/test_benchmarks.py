"""The published figures are the stored ones, and one entry can be stored without the others."""

import json
import shutil
import subprocess
import sys

import pytest
from support import ROOT


def benchmarks(root, *words):
    command = [sys.executable, "-m", "benchmarks", *map(str, words)]
    return subprocess.run(command, cwd=root, capture_output=True, text=True)


def stored(root):
    return {path.name: path.read_bytes() for path in (root / "benchmarks/results").iterdir()}


@pytest.fixture
def clone(tmp_path):
    """The benchmarks and their pages, with no public feeders beside them."""
    root = tmp_path / "clone"
    shutil.copytree(ROOT / "benchmarks", root / "benchmarks")
    (root / "docs").mkdir()
    for page in ("README.md", "docs/results.md"):
        shutil.copy(ROOT / page, root / page)
    return root


def finished(folder, command):
    (folder / "summary.json").write_text(json.dumps({"command": command}), encoding="utf-8")
    return folder


def test_the_pages_show_the_stored_results():
    done = benchmarks(ROOT, "--check")
    assert (done.returncode, done.stderr) == (0, "")


def test_a_new_result_changes_both_pages(clone):
    path = clone / "benchmarks/results/curves.json"
    records = json.loads(path.read_text(encoding="utf-8"))
    baselines = json.loads(path.with_name("baselines.json").read_text(encoding="utf-8"))
    default = baselines["baselines/ieee123_fixed_taps"]["runs"]["ieee_default"]["deviation"]
    records["curves/ieee123_fixed_taps"]["unseen"]["deviation"] = 1.25 * default
    path.write_text(json.dumps(records), encoding="utf-8")
    assert "README.md, docs/results.md" in benchmarks(clone, "--check").stderr
    benchmarks(clone)
    assert "taps are fixed | 25 % higher |" in (clone / "README.md").read_text(encoding="utf-8")
    assert benchmarks(clone, "--check").returncode == 0


def test_a_finished_run_is_stored_beside_the_others(clone, tmp_path):
    before, out = stored(clone), finished(tmp_path, "dss-voltvar run --example --out x --day all")
    assert benchmarks(clone, "example", "--from", out, "--seconds", 1234).returncode == 0
    assert [name for name, content in stored(clone).items() if content != before[name]] == ["example.json"]
    assert "synthetic year | 1,234 |" in (clone / "docs/results.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "options", ["--example --day 5", "--example --day all --set-points", "a.dss --day all"]
)
def test_the_output_of_another_command_is_refused(clone, tmp_path, options):
    done = benchmarks(clone, "example", "--from", finished(tmp_path, f"dss-voltvar run {options}"))
    assert "needs that of `run --example --day all`" in done.stderr
    assert stored(clone) == stored(ROOT)


def test_entries_skip_without_their_feeders(clone):
    done = benchmarks(clone, "curves/ieee13", "scale/ckt24")
    assert (done.returncode, done.stdout.count("skipped, since it needs ../shared/cases/")) == (0, 2)
    assert stored(clone) == stored(ROOT)
