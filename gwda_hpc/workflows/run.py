"""`gwda run`: from a case to its results."""

from pathlib import Path

from gwda_hpc.case.case import Case
from gwda_hpc.parallel.ensemble import Ensemble
from gwda_hpc.parallel.team import Team
from gwda_hpc.results.file import ResultsWriter
from gwda_hpc.workflows.filter import Filter, run_open_loop
from gwda_hpc.workflows.members import Members
from gwda_hpc.workflows.output import RunOutput
from gwda_hpc.workflows.prior import draw_parameters
from gwda_hpc.workflows.recorder import Recorder
from gwda_hpc.workflows.reporter import Reporter
from gwda_hpc.workflows.resources import Resources
from gwda_hpc.workflows.twin import make_twin


def run(case: Case, out: Path, team: Team, reporter: Reporter, force: bool = False) -> None:
    """Collective."""
    case.require_ensemble()
    ranks_on_node = team.ranks_on_node()
    resources = team.together(lambda: Resources.plan(case, team.size, ranks_on_node))
    team.together(resources.require_fit)
    writer = team.on_root(lambda: ResultsWriter(out, force))
    try:
        _run(case, resources, writer, team, reporter)
    finally:
        if writer:
            writer.discard()


def _run(
    case: Case, resources: Resources, writer: ResultsWriter | None, team: Team, reporter: Reporter
) -> None:
    spec, solver = case.spec, resources.solver
    ensemble = Ensemble(team, spec.ensemble.members, spec.parallel.exchange)
    parameters = team.together(
        lambda: draw_parameters(case.parameters, spec.ensemble.seed, "prior", ensemble.members)
    )
    reporter.say(f"{ensemble.size} members on {team.size} rank{'s' * (team.size > 1)}; {solver.description}")
    reporter.say(f"memory: {resources.describe()}")

    truth = None
    if spec.twin:
        case, truth = make_twin(case, spec.twin, solver, team)
    output, recorder = RunOutput(writer, case, ensemble), Recorder(case, ensemble, truth)
    output.begin(solver.description, truth)
    output.parameters("prior", parameters)
    for name, values in parameters.items():
        recorder.parameter(name, values, None)

    names = [f"member {member}" for member in ensemble.members]
    members = Members(case, solver, parameters, names, resources.factor_budget)
    filtering = spec.assimilation.method == "enkf"
    if spec.assimilation.open_loop or not filtering:
        run_open_loop(case, members, recorder, reporter)
        if filtering:
            members.restart()
    if filtering:
        Filter(case, ensemble, members, recorder).run(reporter)

    output.parameters("posterior", parameters)
    output.finish(members.heads, recorder.history)
