"""Sites in conflict, parameters that are held back, and the check of the prior's mean."""

import shutil

import numpy as np
import pytest

from gwda_hpc import Results
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.results.scores import read_scores
from gwda_hpc.workflows.check import prior_misses
from gwda_hpc.workflows.cycle import cycle
from small_field import CASE, HEADS, day, status
from support import RICH_TWIN, ROOT, Log, assert_same_results, changed, gwda, read_all

LOW_B = HEADS - [0, 1.5, 0, 0, 0]
MEMBERS = "ensemble.members=40"


def field_of(folder):
    return read_all(folder / "results.nc")["summary/conductivity/posterior_mean"]


@pytest.mark.parametrize("method", ["enkf", "etkf", "esmda"])
def test_a_wrong_datum_is_named_and_does_no_harm(field, method):
    keys = MEMBERS, f"assimilation.method={method}"
    # Without any weight, so that the other sites keep their perturbations.
    without = field_of(field.run(*keys, "observations.sites.B.weight=1e-12"))
    field.readings(LOW_B)
    guarded = field_of(out := field.run(*keys))
    scores = read_scores(out)
    assert scores["conflicts"] == {"B": pytest.approx(-1.5, abs=0.2)}
    assert field.log.text.count("site B is in conflict") == 1 and "too low" in scores["warnings"][0]
    assert scores["readings"]["distrusted"]["count"] == len(HEADS)
    unguarded = field_of(field.run(*keys, "assimilation.safeguards=false"))
    assert np.std(guarded - without) < 0.05 < 0.3 < np.std(unguarded - without)


@pytest.mark.parametrize("settings", [{}, {"method": "esmda"}, {"method": "letkf", "localization": 70}])
def test_a_healthy_run_keeps_its_numbers(project, settings):
    case = changed(RICH_TWIN, assimilation=settings)
    assert_same_results(project.run(case), project.run(case, "assimilation.safeguards=false"), 0)


def test_a_rise_at_all_sites_is_no_conflict(field):
    field.readings(HEADS + 1.0 * (np.arange(len(HEADS)) > 5)[:, None])
    assert "readings/trust" not in read_all(
        field.run(MEMBERS, 'assimilation.localization="auto"') / "results.nc"
    )


def test_a_sensor_that_slips_and_is_mended_loses_and_regains_its_weight_over_nights(field):
    days = np.arange(1, len(HEADS) + 1)
    field.readings(np.where(((days > 3) & (days < 8))[:, None], LOW_B, HEADS))
    field.night(5)
    assert (
        list(status(live := field.night(6))["sites_in_conflict"]) == ["B"]
        and "site B is in" in field.log.text
    )
    field.night(10)
    assert not status(live)["sites_in_conflict"] and "site B is no longer" in field.log.text
    field.assert_nights_equal(10)
    trust = read_all(field.folder / "run/results.nc")["readings/trust"].reshape(10, -1)
    assert np.argwhere(trust < 0.01).tolist() == [[day, 1] for day in range(3, 7)]


@pytest.mark.parametrize("method", ["enkf", "esmda"])
def test_a_parameter_is_held_at_six_deviations_and_reported(field, method):
    """All sites are 5 m too high, so none stands out."""
    field.readings(HEADS + 5)
    keys = (
        f"assimilation.method={method}",
        "parameters.recharge.variance=0.001",
        "parameters.conductivity.variance=0.01",
    )
    members = np.log10(read_all((out := field.run(*keys)) / "results.nc")["posterior/conductivity"])
    assert abs(members - 0.8).max() == pytest.approx(0.6)
    assert field.log.text.count("carried conductivity far outside") == 1
    assert (
        read_scores(out)["held_back"]["conductivity"] > 0 and "held back" in Results(out).report().read_text()
    )
    assert abs(field_of(field.run(*keys, "assimilation.safeguards=false")) - 0.8).max() > 0.7


@pytest.mark.parametrize(
    "prior",
    [
        {"per_member": {"variance_factor": [1, 25], "mean_shift": [0, 3]}},
        {"measurements": [{"x": 125, "y": 75, "value": 1e5}]},
        {"covariance": {"fine": [25, 25, 30]}},
        {"covariance": None, "mean": [-2, 3], "variance": 0, "facies": {"image": "image.npy"}},
        {"covariance": None, "mean": None, "variance": None, "ensemble": "members.npy"},
    ],
    ids=str,
)
def test_no_prior_is_held_back_as_it_is_drawn(field, prior):
    field.project.file("image.npy", np.random.default_rng(0).integers(2, size=(30, 30)))
    field.project.file("members.npy", np.random.default_rng(0).lognormal(size=(20, 1, 8, 10)))
    parameter = field.project.load(changed(CASE, parameters={"conductivity": prior})).parameters[0]
    drawn = parameter.prior.draw(range(20), np.random.default_rng)
    assert parameter.hold_back(drawn) == 0
    assert parameter.hold_back(drawn + 100) == drawn.size


def test_an_operation_of_the_first_release_goes_on_without_them_until_it_is_told(tmp_path):
    stored = shutil.copytree(ROOT / "tests/stored/format-1", tmp_path / "stored")
    rows = (stored / "heads.csv").read_text().splitlines()
    late = [
        f"{time},{float(first) + 2},{float(second) - 2}"
        for time, first, second in (row.split(",") for row in rows[3:])
    ]
    (stored / "heads.csv").write_text("\n".join([*rows[:3], *late]))

    def night(until, *keys):
        cycle(
            stored / "case.toml", list(keys), stored / "live", until, None, Communicator.world(), log := Log()
        )
        return log.text

    assert "held back" not in night("3")
    assert "held back" in night("4", "assimilation.safeguards=true")


def test_check_names_the_sites_that_the_priors_mean_misses_by_far(field):
    def said():
        return dict(prior_misses(field.project.load(CASE)))

    assert said()["prior's mean run"].endswith("none by far")
    field.readings(HEADS + 30)
    assert len(said()) == 1 + len(HEADS.T)
    field.readings(LOW_B)
    assert list(said()) == ["prior's mean run", "  B"]
    assert "below that run" in gwda("check", field.project.path, "--no-picture").stdout


def test_hand_readings_on_days_of_their_own_are_guarded(field):
    rows = (
        f"{day(number + 1)},{'CDAB'[number % 4]},{LOW_B[number, [2, 3, 0, 1][number % 4]]}"
        for number in range(12)
    )
    field.project.file("heads.csv", "\n".join(["date,site,head", *rows]))
    assert list(read_scores(field.run(MEMBERS))["conflicts"]) == ["B"]


@pytest.mark.parametrize("method", ["enkf", "esmda"])
def test_a_site_in_conflict_does_not_weigh_rivals(field, method):
    models = [{"name": "usual"}, {"name": "open", "set": {"parameters.conductivity.mean": 1.0}}]

    def support(*keys):
        out = field.run(
            f"assimilation.method={method}", "assimilation.localization=600", MEMBERS, *keys, models=models
        )
        return np.diff(read_all(out / "results.nc")["weights/log_by_evidence"][-1])[0], read_scores(out)

    without, _ = support("observations.sites.B.weight=1e-12")
    field.readings(HEADS - [0, 3, 0, 0, 0])
    found, scores = support()
    assert found == pytest.approx(without, abs=1) and scores["readings"]["distrusted"]["count"] == len(HEADS)
