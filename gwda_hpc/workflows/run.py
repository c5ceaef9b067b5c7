"""`gwda run`: from a case to its results."""

from dataclasses import asdict
from functools import partial

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.case import Case
from gwda_hpc.case.fingerprint import fingerprint
from gwda_hpc.parallel.ensemble import Ensemble
from gwda_hpc.parallel.team import Team
from gwda_hpc.results.checkpoint import Checkpoint, Snapshot
from gwda_hpc.results.history import Loss
from gwda_hpc.workflows.filter import Filter
from gwda_hpc.workflows.members import Members
from gwda_hpc.workflows.open_loop import OpenLoop
from gwda_hpc.workflows.output import RunOutput
from gwda_hpc.workflows.prior import draw_parameters
from gwda_hpc.workflows.recorder import Recorder
from gwda_hpc.workflows.reporter import Reporter
from gwda_hpc.workflows.resources import Resources
from gwda_hpc.workflows.roster import Roster
from gwda_hpc.workflows.session import Destination, Session, open_session
from gwda_hpc.workflows.stage import Stage
from gwda_hpc.workflows.twin import make_twin


def run(case: Case, out: Destination, team: Team, reporter: Reporter) -> None:
    """Collective."""
    case.require_ensemble()
    ranks_on_node = team.ranks_on_node()
    resources = team.together(lambda: Resources.plan(case, team.size, ranks_on_node))
    team.together(resources.require_fit)
    inputs = team.from_root(lambda: fingerprint(case))
    with open_session(out, inputs, case.spec.checkpoint, team, reporter) as session:
        if session.is_finished:
            reporter.say(f"the run in {out.folder} has finished already")
            return
        _Run(case, resources, session, team, reporter).complete()
    reporter.say(f"wrote {out.folder / 'results.nc'}")


def _stages(case: Case) -> list[type[Stage]]:
    settings = case.spec.assimilation
    if settings.method == "none":
        return [OpenLoop]
    return [OpenLoop, Filter] if settings.open_loop else [Filter]


class _Run:
    """The prior and a twin's truth follow from the seeds, so a resumed run makes them again."""

    def __init__(
        self, case: Case, resources: Resources, session: Session, team: Team, reporter: Reporter
    ) -> None:
        spec, solver = case.spec, resources.solver
        self._resources, self._session, self._reporter = resources, session, reporter
        self._ensemble = ensemble = Ensemble(team, spec.ensemble.members, spec.parallel.exchange)
        self._prior: dict[str, Floats] = team.together(
            lambda: draw_parameters(case.parameters, spec.ensemble.seed, "prior", ensemble.share)
        )
        reporter.say(
            f"{ensemble.size} members on {team.size} rank{'s' * (team.size > 1)}; {solver.description}"
        )
        reporter.say(f"memory: {resources.describe()}")

        self._case, truth = make_twin(case, spec.twin, solver, team) if spec.twin else (case, None)
        self._output = RunOutput(session.writer, self._case, ensemble)
        self._recorder = Recorder(self._case, ensemble, truth)
        self._roster = Roster(self._case, ensemble, reporter, session.fallback)
        self._output.begin(solver.description, truth)
        self._output.parameters("prior", self._prior)
        for name, values in self._prior.items():
            self._recorder.parameter(name, values, None)

    def complete(self) -> None:
        stages, saved = _stages(self._case), self._session.saved
        if saved:
            stages = stages[[stage.name for stage in stages].index(saved.progress["stage"]) :]
        for kind in stages[:-1]:
            self._go_through(kind, saved, is_last=False)
            saved = None
        members = self._go_through(stages[-1], saved, is_last=True)
        self._output.parameters("posterior", members.parameters)
        self._output.finish(members.heads, self._recorder.history, self._roster.losses)
        self._session.publish()

    def _go_through(self, kind: type[Stage], saved: Checkpoint | None, is_last: bool) -> Members:
        """Each stage begins with the whole prior. Only the last may change it."""
        ensemble, resources = self._ensemble, self._resources
        ensemble.revive()
        members = Members(
            self._case, resources.solver, self._prior, len(ensemble.share), resources.factor_budget
        )
        if is_last:
            self._prior = {}
        if saved:
            done = self._restore(saved, members)
        else:
            done = 0
            members.restart()
        stage = kind(self._case, ensemble, members, self._roster, self._recorder)
        while done < stage.total:
            done = stage.advance(done)
            self._reporter.progress(stage.name, done, stage.total)
            if done < stage.total or not is_last:
                self._session.offer(partial(self._snapshot, stage, done, members))
        return members

    def _snapshot(self, stage: Stage, done: int, members: Members) -> Snapshot:
        ensemble = self._ensemble
        return Snapshot(
            f"{stage.unit} {done} of {stage.total} of the {stage.name}",
            {"stage": stage.name, "done": done, "losses": [asdict(loss) for loss in self._roster.losses]},
            self._recorder.history.arrays() | {"living": ensemble.living},
            {name: (ensemble.members, values) for name, values in members.variables().items()},
        )

    def _restore(self, saved: Checkpoint, members: Members) -> int:
        ensemble, common = self._ensemble, saved.common()
        ensemble.drop(np.setdiff1d(ensemble.living, common["living"]).tolist())
        members.restore({name: saved.rows(name, ensemble.members) for name in members.variables()})
        self._recorder.history.restore(common)
        self._roster.losses = [Loss(**loss) for loss in saved.progress["losses"]]
        return saved.progress["done"]
