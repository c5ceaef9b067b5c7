"""What MODFLOW's engine cannot do in a case, and the settings that have no effect on it."""

from collections.abc import Iterator, Sequence

from gwda_hpc.case import schema
from gwda_hpc.case.modflow.simulation import Simulation
from gwda_hpc.case.parameters import Parameter
from gwda_hpc.errors import InputError, warn

CONDUCTIVITIES = ("conductivity", "horizontal_anisotropy", "vertical_anisotropy")
STORAGE = ("specific_storage", "specific_yield")
# By a blocker's feature: the properties that it keeps a parameter from reaching, and why.
OUT_OF_REACH = {
    "TVK": (CONDUCTIVITIES, "TVK sets the conductivity anew in time"),
    "TVS": (STORAGE, "TVS sets the storage anew in time"),
    "CSUB": (STORAGE[:1], "CSUB takes the place of the specific storage"),
    "VSC": ((*CONDUCTIVITIES, "conductance", "leakance"), "VSC derives its own values from the model's"),
    "HFB": (CONDUCTIVITIES, "HFB keeps the first conductances for the barriers that change between periods"),
    "NON_VERTICAL_WELLS": (
        (*CONDUCTIVITIES, "conductance"),
        "MAW derives the conductance of slanted wells once",
    ),
}
WITH_MEMORY = ("UZF", "CSUB", "BUY", "VSC", "STORAGE", "REWET")


def require_borrowable(spec: schema.CaseFile, model: Simulation, parameters: Sequence[Parameter]) -> None:
    """Refuse a case that MODFLOW's engine cannot run."""
    if spec.assimilation.method == "ssc":
        raise InputError(
            "assimilation.method: self-calibration needs gradients, which MODFLOW's engine does not give; "
            'method = "esmda" has no such limit'
        )
    if spec.parallel.ranks_per_member > 1:
        raise InputError("parallel.ranks_per_member: MODFLOW's engine cannot split a member over ranks")
    for feature in (
        each for each in model.blockers.features if each in WITH_MEMORY and spec.assimilation.rotate
    ):
        raise InputError(
            f"assimilation.rotate mixes the members, but cannot mix the state that {feature} keeps"
        )
    for properties, cause in _obstacles(model):
        for each in (each for each in parameters if each.property in properties):
            raise InputError(
                f"parameters.{each.name}: MODFLOW's engine cannot change the {each.property}: {cause}"
            )
    for key in spec.solver.given(*type(spec.solver).model_fields):
        warn(f"solver.{key} has no effect on MODFLOW's engine, which solves as the model's IMS file says")
    for name in model.sticking if parameters or spec.changes else ():
        warn(
            f"modflow: at each PERIOD block of {name} without IRCH or IEVT, mf6 leaves its flux in the cells to which "
            "it has sunk. In members and exports it returns to the cells that are wetted again"
        )
    if model.continues:
        warn("modflow: the simulation says CONTINUE, so a step that does not converge is taken as it is")


def _obstacles(model: Simulation) -> Iterator[tuple[tuple[str, ...], str]]:
    yield from (OUT_OF_REACH[feature] for feature in model.blockers.features if feature in OUT_OF_REACH)
    if model.is_joined:
        yield CONDUCTIVITIES, "the exchange of the model with itself derives its conductances once"
