"""Table 1 of Xue (2015), and our basin and series for that set-up."""

import numpy as np

from gwda_hpc.assimilation.streams import stream
from gwda_hpc.examples.fields import csv, npy

# x, y, layer and K in m/d. The paper's northing of BH15 lacks a digit.
BOREHOLES = {
    "BH1": (336389.658, 4260247.280, 1, 12.89),
    "BH2": (332073.543, 4258013.852, 1, 21.47),
    "BH3": (336869.313, 4255386.935, 1, 9.09),
    "BH4": (335747.570, 4251537.000, 2, 0.39),
    "BH5": (333485.000, 4251550.000, 1, 17.92),
    "BH7": (331812.363, 4243332.846, 1, 14.65),
    "BH8": (337568.173, 4246870.834, 1, 17.12),
    "BH9": (323502.996, 4239096.890, 2, 0.077),
    "BH10": (334105.124, 4239863.620, 1, 18.32),
    "BH14": (335747.570, 4226004.390, 1, 5.56),
    "BH15": (339219.970, 4221105.400, 2, 0.066),
    "BH16": (324070.370, 4240827.500, 1, 10.15),
    "BH17": (342183.141, 4252717.435, 1, 15.64),
}
CURVES = {"S1": "[]", "S3": "[[0.2, 0.4], [0.5, 0.1]]"}
MODEL = """\
[[models]]
name = "Z{zones}{curve}"

[models.set]
"evapotranspiration.segments" = {segments}
"""
ZONED = """
[models.set."parameters.{name}"]
property = "conductivity"
layers = [{layer}]
zones = "zones{zones}.npy"
transform = "ln"
mean = {mean}
variance = {variance}
"""


def sections() -> dict[str, str]:
    """The four rival models' part of the case file, by its name in the template."""
    models = (
        MODEL.format(zones=zones, curve=curve, segments=CURVES[curve])
        + ZONED.format(zones=zones, name="upper", layer=1, mean=2.6, variance=0.2)
        + ZONED.format(zones=zones, name="lower", layer=2, mean=-2.1, variance=0.15)
        for zones in (6, 8)
        for curve in CURVES
    )
    return {"models": "\n".join(models)}


def data() -> dict[str, bytes]:
    """The example's data files, by name: the basin's maps, the boreholes, the sites and the climate."""
    random = stream(0, "multimodel")
    x, y = np.meshgrid(300.25 + 0.5 * np.arange(140), 4299.75 - 0.5 * np.arange(200))  # km
    axis = 333 - 0.18 * (y - 4252)
    across, along = (x - axis) / 19, (y - 4252) / 43.5
    outline = np.hypot(across, along) / (1 + 0.06 * np.sin(3 * np.arctan2(along, across)))
    active = outline <= np.sort(outline, axis=None)[10423]

    course = axis + 1.5 * np.sin(y / 4)
    river = active & (y < 4262) & (abs(x - course) == abs(x - course).min(axis=1, keepdims=True))
    stage = 1180 + 1.1 * (y - 4208)
    top = stage + 3 + 1.3 * abs(x - course) + 3 * (1 + np.sin(x / 2.3) * np.sin(y / 3.1)) * ~river
    bottom = top - 70 + 35 * np.clip((4225 - y) / 15, 0, 1)
    cuts_through = y < 4218

    places = [
        (333 - 0.18 * (north - 4252) + share * 19 * np.sqrt(1 - ((north - 4252) / 43.5) ** 2), north)
        for north in (4223, 4238, 4252, 4267, 4281)
        for share in (-0.7, -0.35, 0.15, 0.4, 0.7)
    ]
    sites = [
        (f"{'UL'[layer]}{n + 1:02}", round(1000 * east), 1000 * north, layer + 1)
        for layer in (0, 1)
        for n, (east, north) in enumerate(places)
    ]

    # From April on; the first month, which the steady start takes, is an average one.
    summer = np.sin(2 * np.pi * np.arange(36) / 12)
    recharge = np.minimum(3e-4 * (1 + 0.95 * summer) ** 2 / 1.45 * random.lognormal(-0.1, 0.45, 36), 0.0018)
    recharge[0] = recharge.mean()
    evaporation = np.minimum(0.0019 * (1 + 0.85 * summer) * random.uniform(0.9, 1.15, 36), 0.004)
    arrays = {
        "active": active,
        "top": top,
        "bottom": bottom,
        "base": bottom - 300,
        "stage": stage,
        "bed": stage - 1,
        "river": [river & ~cuts_through, river & cuts_through],
        "zones6": np.digitize(y, [4240, 4264]) + np.c_[[1, 4]][..., None],
        "zones8": np.digitize(y, [4232, 4252, 4272]) + np.c_[[1, 5]][..., None],
    }
    tables = {
        f"boreholes{layer}.csv": csv(
            "name,x,y,layer,conductivity",
            [(name, *row) for name, row in BOREHOLES.items() if row[2] == layer],
        )
        for layer in (1, 2)
    }
    tables["sites.csv"] = csv("name,x,y,layer", sites)
    tables["climate.csv"] = csv(
        "day,recharge,evapotranspiration", zip(30.0 * np.arange(36), recharge, evaporation, strict=True)
    )
    return tables | {f"{name}.npy": npy(array) for name, array in arrays.items()}
