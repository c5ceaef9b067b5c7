"""Rival models share their readings, and are matched by name."""

import shutil

import numpy as np
import pytest

from gwda_hpc.errors import InputError
from gwda_hpc.workflows.export import export
from small_field import CASE, DAYS, HEADS, LOW, PUMP, day, files
from support import Log, axis, changed, read_all

WET = {"name": "wet", "set": {"parameters.recharge.mean": -2.9}}
WELLS = [PUMP | {"rate": -60}, {"name": "west", "x": 130, "y": 320, "rate": -20}]


def against(keys):
    return [{"name": "usual"}, {"name": "rival", "set": keys}]


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"assimilation": {"localization": 3000}}, "assimilation.end must be the same"),
        ({"observations.sites[0].error": 1}, "observations.sites.A.error must be the same"),
        ({"observations.verify": []}, "observations.verify must be the same"),
        ({"data": "elsewhere"}, "data must be the same"),
        ({"grid": CASE["grid"] | {"x": axis(-10, 490, 50)}}, "grid.x.from and grid.x.to must be the same"),
        ({"time.step": "2 d"}, "time.step must be the same"),
        ({"capture": {"porosity": 0.2, "times": [9]}}, "capture.times must be the same"),
        ({"aquifer.conductivity": 50}, "aquifer.conductivity has no effect"),
        ({"wells.pump.rate": 0, "wells": [PUMP]}, "wells.pump.rate has no effect"),
        ({"parameters": {}, "aquifer.conductivity": 5}, "nothing is uncertain"),
        ({"ensemble.members": 10**10}, "the run needs"),
    ],
)
def test_a_rival_is_refused_before_the_folder_is_touched(field, keys, named):
    (field.folder / "elsewhere").mkdir()
    shutil.copy(field.folder / "pump.csv", field.folder / "elsewhere")
    field.readings(HEADS + 0.01, "elsewhere/heads.csv")
    before = files(out := field.simulate())
    with pytest.raises(InputError, match=f"models.rival: .*{named}"):
        field.run(models=against(keys), assimilation={"end": day(6)})
    assert files(out) == before


def test_a_rival_may_spell_the_same_readings_otherwise(field):
    keys = {"assimilation": {"end": "6 d"}, "time.step": 1, "observations.error": 0.05}
    out = field.run(models=against(keys), assimilation={"end": day(6)})
    np.testing.assert_allclose(read_all(out / "results.nc")["weights/posterior"], 0.5)


def test_a_set_that_every_rival_replaces_is_refused(field):
    with pytest.raises(InputError, match=r"--set parameters.recharge.mean has no effect"):
        field.run(
            "parameters.recharge.mean=-3",
            models=[WET, {"name": "dry", "set": {"parameters.recharge.mean": -4}}],
        )


def test_a_set_that_one_rival_replaces_draws_a_warning(field):
    field.run("parameters.recharge.mean=-3", models=[{"name": "usual"}, WET])
    assert field.log.text.count("has no effect") == 1
    assert "--set parameters.recharge.mean has no effect on the model 'wet'" in field.log.text


def test_a_rival_is_exported_with_its_own_keys(field):
    keys = {"fixed_heads.lake.head": 20.2}
    source = field.run(models=against(keys))
    case = field.project.load(changed(CASE, models=against(keys)))
    export(case, source / "models/rival", [], field.folder / "found", False, log := Log())
    edited = field.project.load(CASE, "fixed_heads.lake.head=20.2")
    export(edited, source / "models/rival", [], field.folder / "edited", False, log)
    assert files(field.folder / "found/mean") == files(field.folder / "edited/mean")
    assert "without its [[models]]" not in log.text
    export(case, None, [], field.folder / "prior", False, log)
    assert "without its [[models]]" in log.text
    with pytest.raises(InputError, match="export its models one by one"):
        export(case, source, [], field.folder / "mixed", False, log)


def test_wells_are_matched_by_name(field):
    alone = read_all(field.zones(None, wells=WELLS, out="alone") / "results.nc")
    mixed = read_all(field.zones(None, wells=WELLS, models=against({"wells": WELLS[::-1]})) / "results.nc")
    assert mixed["well"].tolist() == alone["well"].tolist()
    np.testing.assert_allclose(mixed["capture/probability"], alone["capture/probability"], atol=1e-12)
    with pytest.raises(InputError, match=r"models.usual: no well 'east'"):
        field.zones(None, wells=WELLS, models=against({"wells.west.name": "east"}), out="other")
    assert not (field.folder / "other").exists()


def test_weights_are_matched_by_name(field):
    models = [{"name": "usual", "weight": 3}, WET]
    source = field.run(models=models)
    later = {
        "time": {"start": day(DAYS), "end": day(DAYS + 2)},
        "observations": {"heads": None},
        "forecast": {"thresholds": [LOW]},
    }
    first, second = (
        read_all(field.predict(source, models=each, **later) / "results.nc")
        for each in (models, models[::-1])
    )
    np.testing.assert_allclose(
        first["weights/posterior"][-1], read_all(source / "results.nc")["weights/posterior"][-1]
    )
    for name in "sites/forecast_mean", "forecast/probability":
        np.testing.assert_allclose(first[name], second[name])
    with pytest.raises(InputError, match="has the models usual, wet, and this case has wet"):
        field.predict(source, models=[WET], **later)
    with pytest.raises(InputError, match=r"models.wet.weight has no effect"):
        field.predict(source, "models.wet.weight=9", models=models, **later)


def test_one_name_for_two_properties_is_not_averaged(field):
    factor = {"property": "conductivity", "transform": "ln", "mean": 0, "variance": 0.01, "multiplier": True}
    out = field.run(parameters={"f": factor}, models=against({"parameters.f.property": "specific_storage"}))
    results = read_all(out / "results.nc")
    assert "mixture/recharge/mean" in results
    assert "mixture/f/mean" not in results


def test_a_twins_truth_follows_the_plan_in_a_mixture(field):
    twin = {"twin": {}, "observations": {"heads": None}, "models": [{"name": "usual"}, WET]}
    planned = field.predict(
        None, **twin, forecast={"plans": [{"name": "off", "set": {"wells.pump.rate": 0}}]}
    )
    edited = field.predict(None, "wells.pump.rate=0", out="edited", **twin)
    truths = (read_all(each / "results.nc")["final/true_head"] for each in (planned / "plans/off", edited))
    np.testing.assert_allclose(*truths)
