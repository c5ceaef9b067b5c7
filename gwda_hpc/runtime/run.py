"""Takes one model's ensemble through its stages, to a results file."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.case import FIRST_TOLERANCE, Case
from gwda_hpc.ensemble.failures import Roster
from gwda_hpc.ensemble.members import Members
from gwda_hpc.ensemble.prior import draw_prior
from gwda_hpc.ensemble.split import Crew
from gwda_hpc.ensemble.twin import make_twin
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.parallel.ensemble import Ensemble
from gwda_hpc.reporter import Reporter
from gwda_hpc.results.checkpoint import Checkpoint, Snapshot
from gwda_hpc.results.file import ResultsWriter
from gwda_hpc.results.history import FilterMemory, Loss
from gwda_hpc.runtime.fingerprint import fingerprint
from gwda_hpc.runtime.output import RunOutput
from gwda_hpc.runtime.recorder import Recorder
from gwda_hpc.runtime.resources import Resources
from gwda_hpc.runtime.session import Destination, Session, open_session
from gwda_hpc.runtime.stage import Stage
from gwda_hpc.timing import STOPWATCH


def run_stages(
    case: Case,
    stages: Sequence[type[Stage]],
    out: Destination,
    comm: Communicator,
    reporter: Reporter,
    truth_from: Case | None = None,
) -> None:
    """Collective. A twin draws its truth from the case itself, unless it names another."""
    ranks_on_node = comm.ranks_on_node()
    resources = comm.together(lambda: Resources.plan(case, comm.size, ranks_on_node))
    comm.together(resources.require_fit)
    inputs = comm.from_root(lambda: fingerprint(case, truth_from))
    with open_session(out, inputs, case.spec.checkpoint, comm, reporter) as session:
        if session.is_finished:
            reporter.say(f"the run in {out.folder} has finished already")
            return
        if session.saved:
            case = replace(
                case, stored_tolerance=session.saved.progress.get("usual_tolerance", FIRST_TOLERANCE)
            )
            truth_from = truth_from and replace(truth_from, stored_tolerance=case.stored_tolerance)
        _Run(case, truth_from, resources, session, comm, reporter).complete(stages)
    reporter.say(f"wrote {out.folder / 'results.nc'}")


class _Run:
    """The prior and a twin's truth follow from the seeds, so a resumed run makes them again."""

    def __init__(
        self,
        case: Case,
        truth_from: Case | None,
        resources: Resources,
        session: Session,
        comm: Communicator,
        reporter: Reporter,
    ) -> None:
        spec, self._since = case.spec, STOPWATCH.read()
        size = spec.parallel.ranks_per_member
        self._solver = Crew(case.model, comm, size, case.typical_properties) if size > 1 else resources.solver
        solver = self._solver.solver if isinstance(self._solver, Crew) else self._solver
        self._resources, self._session, self._reporter = resources, session, reporter
        self._ensemble = ensemble = Ensemble(comm, spec.ensemble.members, spec.parallel.exchange)
        reporter.say(
            f"{ensemble.size} members on {comm.size} rank{'s' * (comm.size > 1)}; {solver.description}"
        )
        reporter.say(f"memory: {resources.describe()}")
        self._parameters: dict[str, Floats] = comm.together(lambda: draw_prior(case, ensemble.share))

        self._case, truth = make_twin(case, truth_from or case, comm) if spec.twin else (case, None)
        self._output = RunOutput(session.writer, self._case, ensemble)
        self._recorder = Recorder(self._case, ensemble, truth)
        self._roster = Roster(self._case, ensemble, reporter, session.fallback)
        self._prior = {name: self._recorder.summary(values) for name, values in self._parameters.items()}
        self._output.begin(solver.description, truth)
        self._output.parameters("prior", self._parameters)
        for name, values in self._parameters.items():
            self._recorder.parameter(name, values, None)

    def complete(self, stages: Sequence[type[Stage]]) -> None:
        saved = self._session.saved
        if saved:
            stages = stages[[stage.name for stage in stages].index(saved.progress["stage"]) :]
        for kind in stages[:-1]:
            self._go_through(kind, saved, is_last=False)
            saved = None
        stage, members = self._go_through(stages[-1], saved, is_last=True)
        self._output.parameters("posterior", members.parameters)
        stage.finish(self._output)
        self._output.heads(members.heads)
        self._summarize(members)(self._output)
        self._output.performance(self._since, sum(each.nbytes for each in members.variables().values()))
        self._session.publish()

    def _go_through(
        self, kind: type[Stage], saved: Checkpoint | None, is_last: bool
    ) -> tuple[Stage, Members]:
        """An open loop leaves the prior as it is, for the next stage. The others change it in place."""
        ensemble, resources = self._ensemble, self._resources
        if not kind.inherits:
            ensemble.revive()
        members = Members(
            self._case, self._solver, self._parameters, len(ensemble.members), resources.factor_budget
        )
        keeps_prior = kind.name == "open loop" and not is_last
        if not keeps_prior:
            self._parameters = {}
        stage = kind(self._case, ensemble, members, self._roster, self._recorder, self._reporter)
        done = self._restore(saved, members) if saved else 0
        if not saved:
            stage.start()
        while done < stage.total:
            done = stage.advance(done)
            self._reporter.progress(stage.name, done, stage.total)
            if done < stage.total or not is_last:
                self._session.offer(
                    partial(self._snapshot, stage, done, members), partial(self._interim, members)
                )
        if not keeps_prior:
            self._parameters = members.parameters
        return stage, members

    def _summarize(self, members: Members) -> Callable[[RunOutput], None]:
        """Collective. What it returns is not, and writes all that a report needs."""
        posterior = {name: self._recorder.summary(values) for name, values in members.parameters.items()}
        heads = self._recorder.summary(members.heads)

        def write(output: RunOutput) -> None:
            output.summaries("prior", self._prior)
            output.summaries("posterior", posterior)
            output.finish(heads, self._recorder.history, self._roster.losses)

        return write

    def _interim(self, members: Members) -> Callable[[ResultsWriter], None]:
        summarize = self._summarize(members)

        def write(writer: ResultsWriter) -> None:
            output = RunOutput(writer, self._case, self._ensemble)
            output.begin(members.solver.description, self._recorder.truth)
            summarize(output)

        return write

    def _snapshot(self, stage: Stage, done: int, members: Members) -> Snapshot:
        ensemble = self._ensemble
        return Snapshot(
            f"{stage.unit} {done} of {stage.total} of the {stage.name}",
            {
                "stage": stage.name,
                "done": done,
                "usual_tolerance": self._case.usual_tolerance,
                "losses": [asdict(loss) for loss in self._roster.losses],
                "memory": asdict(self._recorder.history.memory),
            },
            self._recorder.history.arrays() | {"living": ensemble.living},
            {name: (ensemble.members, values) for name, values in members.variables().items()},
        )

    def _restore(self, saved: Checkpoint, members: Members) -> int:
        ensemble, common = self._ensemble, saved.common()
        ensemble.drop(np.setdiff1d(ensemble.living, common["living"]).tolist())
        members.restore({name: saved.rows(name, ensemble.members) for name in members.variables()})
        self._recorder.history.restore(common)
        self._recorder.history.memory = FilterMemory(**saved.progress["memory"])
        self._roster.losses = [Loss(**loss) for loss in saved.progress["losses"]]
        return saved.progress["done"]
