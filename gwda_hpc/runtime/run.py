"""Takes one model's ensemble through its stages, to a results file."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import partial

from gwda_hpc.arrays import Floats
from gwda_hpc.case.case import Case
from gwda_hpc.ensemble.choice import ModelMaker
from gwda_hpc.ensemble.failures import FailurePolicy
from gwda_hpc.ensemble.groundwater import CARRIED, LEVELS
from gwda_hpc.ensemble.members import PARAMETER, SITE_ERRORS, Members
from gwda_hpc.ensemble.prior import draw_prior
from gwda_hpc.ensemble.twin import make_twin
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.parallel.ensemble import Ensemble
from gwda_hpc.reporter import Reporter
from gwda_hpc.results.file import FILE_NAME, ResultsWriter
from gwda_hpc.runtime import state
from gwda_hpc.runtime.destination import Destination
from gwda_hpc.runtime.evidence import Evidence, RivalEvidence
from gwda_hpc.runtime.final_state import FinalState
from gwda_hpc.runtime.fingerprint import fingerprint
from gwda_hpc.runtime.output import RunOutput
from gwda_hpc.runtime.recorder import Recorder, summary
from gwda_hpc.runtime.resources import Resources
from gwda_hpc.runtime.session import Identity, Session, open_session
from gwda_hpc.runtime.stage import Run, Stage
from gwda_hpc.timing import STOPWATCH


def run_stages(
    case: Case,
    stages: Sequence[type[Stage]],
    out: Destination,
    comm: Communicator,
    reporter: Reporter,
    *,
    mixture: Case | None = None,
    after: FinalState | None = None,
) -> None:
    """Run the stages in order, from the start or from a checkpoint, and write the results. Collective.

    A model of a `mixture` takes a twin's truth from that, and records what is needed to weigh it. A run that goes
    on `after` an earlier one begins in that one's final state, in place of the prior.
    """
    ranks_on_node = comm.ranks_on_node()
    resources = comm.together(
        lambda: Resources.plan(case, comm.size, ranks_on_node, keeps_moments=bool(mixture))
    )
    comm.together(resources.require_fit)
    inputs = comm.from_root(lambda: fingerprint(case, mixture, after.identity if after else None))
    identity = Identity(stages[-1].command, [stage.name for stage in stages], inputs, case.stored_ensembles)
    with open_session(out, identity, case.spec.checkpoint, comm, reporter) as session:
        if session.is_finished:
            reporter.say(f"the run in {out.folder} has finished already")
            return
        if saved := session.saved or after:
            case, mixture = state.as_begun(case, saved), mixture and state.as_begun(mixture, saved)
        with closing(ModelMaker(case, comm, resources.solver, resources.factor_budget)) as make_model:
            _Runner(case, mixture, after, resources, make_model, session, comm, reporter).complete(stages)
    reporter.say(f"wrote {out.folder / FILE_NAME}")


class _Runner:
    """One attempt at a run. The prior and a twin's truth follow from the seeds, so a resumed run makes them again."""

    def __init__(
        self,
        case: Case,
        mixture: Case | None,
        after: FinalState | None,
        resources: Resources,
        make_model: ModelMaker,
        session: Session,
        comm: Communicator,
        reporter: Reporter,
    ) -> None:
        spec, self._since = case.spec, STOPWATCH.read()
        self._after, self._session, self._reporter = after, session, reporter
        self._make_model = make_model
        self._ensemble = ensemble = Ensemble(comm, spec.ensemble.members, spec.parallel.exchange)
        if after:
            state.drop_absent(ensemble, after)
        ranks = f"{comm.size} rank{'s' * (comm.size > 1)}"
        reporter.say(f"{ensemble.size} members on {ranks}; {self._make_model.description}")
        reporter.say(f"memory: {resources.describe()}")
        self._parameters = comm.together(partial(self._first_parameters, case))

        self._case, truth = make_twin(case, mixture or case, comm) if spec.twin else (case, None)
        self._output = RunOutput(session.writer, self._case, ensemble)
        self._failures = FailurePolicy(self._case, ensemble, reporter, session.fallback)
        self._recorder = Recorder(self._case, ensemble, self._failures, truth, keeps_moments=bool(mixture))
        self._evidence = (
            RivalEvidence(self._case, ensemble, self._recorder.history) if mixture else Evidence()
        )
        self._prior_summary = {
            name: summary(self._ensemble, values) for name, values in self._parameters.items()
        }
        self._output.begin(self._make_model.description, truth)
        self._output.parameters("prior", self._parameters)
        for name, values in self._parameters.items():
            self._recorder.parameter(name, values, None)

    def complete(self, stages: Sequence[type[Stage]]) -> None:
        self._session.commit()
        if saved := self._session.saved:
            stages = stages[[stage.name for stage in stages].index(saved.progress["stage"]) :]
        for number, kind in enumerate(stages):
            self._go_through(kind, is_first=not number, following=next(iter(stages[number + 1 :]), None))
        self._session.publish()

    def _first_parameters(self, case: Case) -> dict[str, Floats]:
        if not (after := self._after):
            return draw_prior(case, self._ensemble.share)
        return {
            each.name: after.rows(PARAMETER + each.name, self._ensemble.members) for each in case.parameters
        }

    def _go_through(self, kind: type[Stage], is_first: bool, following: type[Stage] | None) -> None:
        """A stage changes the parameters in place. One whose follower needs the prior again must not update them."""
        run = self._run_of(kind)
        keeps_prior = following and not following.inherits
        if not keeps_prior:
            self._parameters = {}
        stage, done = kind.of(run), 0
        if is_first and (saved := self._session.saved):
            done = state.resume(run, saved)
        elif is_first and self._after:
            state.continue_after(run, self._after)
        else:
            stage.start()

        while done < stage.total:
            done = stage.advance(done)
            self._reporter.progress(stage.name, done, stage.total)
            if done < stage.total or following:
                self._session.offer(
                    partial(state.snapshot, run, stage, done), partial(self._interim, run.members)
                )

        if keeps_prior:
            self._ensemble.revive()
        elif following:
            self._parameters = run.members.parameters
        else:
            self._session.keep(partial(state.snapshot, run, stage, done))
            self._write_results(stage, run.members)

    def _run_of(self, kind: type[Stage]) -> Run:
        case, ensemble, after = self._case, self._ensemble, self._after
        members = Members(case, ensemble, self._parameters, self._make_model)

        def prior() -> Mapping[str, Floats]:
            return draw_prior(case, ensemble.share) if after else members.parameters

        return Run(
            kind.name,
            case,
            ensemble,
            members,
            prior,
            self._failures,
            self._recorder,
            self._evidence,
            self._reporter,
            after.folder if after else None,
        )

    def _write_results(self, stage: Stage, members: Members) -> None:
        self._output.parameters("posterior", members.parameters)
        self._output.budgets(self._recorder.history)
        stage.finish(self._output)
        self._output.heads(members.heads)
        if levels := members.model.state.get(LEVELS):
            self._output.levels(levels.values)
        if CARRIED in (saved := members.model.save()):
            self._output.carried(saved[CARRIED])
        if SITE_ERRORS in members.extra:
            self._output.site_errors(members.extra[SITE_ERRORS])
        self._summarize(members)(self._output)
        self._output.performance(self._since, sum(each.nbytes for each in members.variables().values()))

    def _summarize(self, members: Members) -> Callable[[RunOutput], None]:
        """Reduce the members to the statistics of a report, on all ranks. Returns a function that writes them."""
        posterior = {name: summary(self._ensemble, values) for name, values in members.parameters.items()}
        heads = summary(self._ensemble, members.heads)

        def write(output: RunOutput) -> None:
            output.summaries("prior", self._prior_summary)
            output.summaries("posterior", posterior)
            output.finish(heads, self._recorder.history, self._failures)

        return write

    def _interim(self, members: Members) -> Callable[[ResultsWriter], None]:
        summarize = self._summarize(members)

        def write(writer: ResultsWriter) -> None:
            output = RunOutput(writer, self._case, self._ensemble)
            output.begin(self._make_model.description, self._recorder.truth)
            summarize(output)

        return write
