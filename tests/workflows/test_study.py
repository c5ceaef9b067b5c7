import pytest

from gwda_hpc.examples import EXAMPLES
from gwda_hpc.examples.studies import STUDIES
from gwda_hpc.results.scores import read_scores
from support import gwda

SMALL = "--set", "ensemble.members=16", "--set", "time.steps=10"


@pytest.mark.parametrize("name", STUDIES)
def test_scenarios_are_examples(name):
    study = STUDIES[name]
    assert {scenario.example for scenario in study.scenarios} <= EXAMPLES.keys()
    assert study.choose([], quick=True)[0].name == study.quick_scenarios[0]


def test_jobs_that_share_a_folder_fill_one_table(tmp_path):
    words = "study", "transmissivity", "--out", tmp_path, *SMALL, "--scenario"
    gwda(*words, "mild-1-enkf")
    field = read_scores(tmp_path / "mild-1-enkf")["parameters"]["conductivity"]
    assert f"{field['posterior']['aae']:.3f}" in (tmp_path / "table.md").read_text()

    assert "2 truths" in gwda(*words, "mild-2-enkf").stdout
    assert "exists" in gwda(*words, "mild-2-enkf", status=2).stderr
    assert "finished already" in gwda(*words, "mild-2-enkf", "--resume").stderr
    assert "did you mean 'mild-2-enkf'" in gwda(*words, "mild-2-enfk", status=2).stderr
