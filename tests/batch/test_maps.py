"""Maps as the jobs of a batch."""

import pytest
from batch import fleet
from siting import one_line as line

from dss_voltvar import InputError
from dss_voltvar.batch.study_file import read_study

STUDY = """
[defaults]
map = true
window = "10:00-14:00"
shape = "flat"
checks = 1
objective = "band"
[[feeders]]
name = "weak"
path = "model/tiny.dss"
what-if = "longer.dss"
[[feeders]]
name = "strong"
path = "model/tiny.dss"
"""


def test_feeders_are_ranked_by_their_room(tmp_path):
    line.master(tmp_path)
    (tmp_path / "longer.dss").write_text("Edit Line.main length=2\n")
    (tmp_path / "study.toml").write_text(STUDY)
    status, jobs = fleet.finish(fleet.start_batch(tmp_path))
    assert (status, jobs["strong"]["rank"], jobs["weak"]["rank"]) == (0, 1, 2)
    exact_kw = line.largest_kw(1, 0.03)
    assert 0.92 * exact_kw < jobs["strong"]["median_kw_unity"] <= exact_kw
    assert jobs["weak"]["median_kw_unity"] == pytest.approx(jobs["strong"]["median_kw_unity"] / 2, rel=0.03)
    page = (tmp_path / "out" / jobs["weak"]["report"]).read_text()
    assert "--what-if=" in page
    assert "--objective" not in page
    assert jobs["weak"]["report"] in (tmp_path / "out" / "index.html").read_text()
    assert all(job["reused"] for job in fleet.finish(fleet.start_batch(tmp_path))[1].values())


@pytest.mark.parametrize(
    ("keys", "words"),
    [("map = true\ncapacity = true", "either map or capacity"), ("max-kw = 0", "--max-kw is 0")],
)
def test_bad_options_are_refused_before_any_job(tmp_path, keys, words):
    (study := tmp_path / "study.toml").write_text(f'feeders = ["a.dss"]\n[defaults]\n{keys}\n')
    with pytest.raises(InputError, match=words):
        read_study(study)
