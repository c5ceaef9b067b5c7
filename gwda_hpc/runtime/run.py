"""Takes one model's ensemble through its stages, to a results file."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import partial

from gwda_hpc.arrays import Floats
from gwda_hpc.case.case import Case
from gwda_hpc.ensemble.choice import ModelMaker, shared_structure
from gwda_hpc.ensemble.failures import FailurePolicy
from gwda_hpc.ensemble.groundwater import CARRIED, LEVELS
from gwda_hpc.ensemble.members import PARAMETER, SITE_ERRORS, Members
from gwda_hpc.ensemble.prior import draw_prior
from gwda_hpc.ensemble.twin import Truth, make_twin, run_truth
from gwda_hpc.formats.reading_once import forget_content
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.parallel.ensemble import Ensemble
from gwda_hpc.reporter import Reporter
from gwda_hpc.results.file import FILE_NAME, ResultsWriter
from gwda_hpc.runtime import state
from gwda_hpc.runtime.case_output import write_provenance
from gwda_hpc.runtime.destination import Destination
from gwda_hpc.runtime.evidence import Evidence, RivalEvidence
from gwda_hpc.runtime.final_state import FinalState
from gwda_hpc.runtime.fingerprint import fingerprint
from gwda_hpc.runtime.member_output import MemberOutput
from gwda_hpc.runtime.output import RunOutput
from gwda_hpc.runtime.recorder import Recorder, summary
from gwda_hpc.runtime.resources import Resources, advice, read_stored_priors
from gwda_hpc.runtime.session import Identity, Session, open_session
from gwda_hpc.runtime.stage import Run, Stage
from gwda_hpc.timing import STOPWATCH

TELLING_BYTES = 1e8  # of a prior, whose writing then shows the speed of the disk
SLOW_DISK = 2e8  # bytes a second, which are assumed after a smaller one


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
    with STOPWATCH.apart("input"):
        ranks_on_node, structure = comm.ranks_on_node(), shared_structure(case, comm)
    resources = comm.together(
        lambda: Resources.plan(case, comm.size, ranks_on_node, bool(mixture), structure)
    )
    comm.together(resources.require_fit)
    inputs = comm.from_root(lambda: fingerprint(case, mixture, after.identity if after else None))
    if not case.domain.engine:  # which has yet to copy the model's files
        forget_content()
    identity = Identity(stages[-1].command, [stage.name for stage in stages], inputs, case.stored_ensembles)
    with open_session(out, identity, case.spec.checkpoint, comm, reporter) as session:
        if session.is_finished:
            reporter.say(f"the run in {out.folder} has finished already")
            return
        if saved := session.saved or after:
            case, mixture = state.as_begun(case, saved), mixture and state.as_begun(mixture, saved)
        with closing(
            ModelMaker(case, comm, resources.solver, resources.factor_budget, structure)
        ) as make_model:
            _Runner(case, mixture, after, resources, make_model, session, comm, reporter).complete(stages)
    reporter.say(f"wrote {out.folder / FILE_NAME}")


class _Runner:
    """One attempt at a run. The prior follows from the seeds, so a resumed run draws it again."""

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
        self._ensemble = ensemble = Ensemble(
            comm, spec.ensemble.members, spec.parallel.exchange, spec.parallel.ranks_per_member
        )
        if after:
            state.drop_absent(ensemble, after.common())
        self._introduce(case, resources)
        read_stored_priors(case, comm)
        self._parameters = comm.together(partial(self._first_parameters, case))

        self._case, truth = self._twin(case, mixture) if spec.twin else (case, None)
        self._member_output = MemberOutput(ensemble, spec.parallel.output, reporter)
        self._output = RunOutput(session.writer, self._case, ensemble, self._member_output)
        self._warn_of_copies()
        self._failures = FailurePolicy(self._case, ensemble, reporter, session.fallback)
        self._recorder = Recorder(self._case, ensemble, self._failures, truth, keeps_moments=bool(mixture))
        self._evidence = (
            RivalEvidence(self._case, ensemble, self._recorder.history) if mixture else Evidence()
        )
        self._prior_summary = {
            name: summary(self._ensemble, values) for name, values in self._parameters.items()
        }
        if not session.has_prior:
            with STOPWATCH.apart("output"):
                self._begin_results(truth)
        for name, values in self._parameters.items():
            self._recorder.parameter(name, values, None)

    def complete(self, stages: Sequence[type[Stage]]) -> None:
        self._session.commit()
        if saved := self._session.saved:
            stages = stages[[stage.name for stage in stages].index(saved.progress["stage"]) :]
        for number, kind in enumerate(stages):
            self._go_through(kind, is_first=not number, following=next(iter(stages[number + 1 :]), None))
        self._session.publish()

    def _introduce(self, case: Case, resources: Resources) -> None:
        comm, reporter = self._ensemble.comm, self._reporter
        ranks = f"{comm.size} rank{'s' * (comm.size > 1)}"
        reporter.say(f"{self._ensemble.size} members on {ranks}; {self._make_model.description}")
        reporter.say(f"memory: {resources.describe()}")
        for line in advice(case, comm.size):
            reporter.say(line)

    def _warn_of_copies(self) -> None:
        if self._ensemble.comm.largest([STOPWATCH.counts.pop("unshared_bytes", 0)])[0]:
            self._reporter.warn(
                "each rank holds its own copy of large arrays that the memory estimate counts once on a node: "
                "neither /dev/shm nor TMPDIR has room for them where all the node's ranks can see them"
            )

    def _twin(self, case: Case, mixture: Case | None) -> tuple[Case, Truth]:
        """The root runs the truth, so that all ranks get the same bits."""
        is_solved_alike = not mixture and case.spec.parallel.ranks_per_member == 1
        source, structure = mixture or case, self._make_model.structure if is_solved_alike else None
        with STOPWATCH.apart("truth"):
            arrays = self._session.truth(lambda: run_truth(case, source, structure).arrays())
        return make_twin(case, source, Truth.of_arrays(arrays))

    def _begin_results(self, truth: Truth | None) -> None:
        """Write the set-up and the prior, and learn from that how long the rest will take."""
        case = self._case
        self._output.begin(self._make_model.description, truth)
        began = time.monotonic()
        self._output.parameters("prior", self._parameters)
        prior = 8 * case.spec.ensemble.members * sum(each.layout.size for each in case.parameters)
        heads = 8 * case.spec.ensemble.members * len(case.domain.mesh)
        speed = prior / (time.monotonic() - began) if prior > TELLING_BYTES else SLOW_DISK
        self._session.expect_output((prior + heads) / speed)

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
            is_last = done >= stage.total and not following
            self._session.offer(
                partial(state.snapshot, run, stage, done), partial(self._interim, run.members), is_last
            )

        if keeps_prior:
            self._ensemble.revive()
        elif following:
            self._parameters = run.members.parameters
        else:
            with STOPWATCH.apart("output"):
                self._session.keep(partial(state.snapshot, run, stage, done))
                self._write_results(stage, run.members)
            self._output.performance(
                self._since, sum(each.nbytes for each in run.members.variables().values())
            )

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
        self._warn_of_copies()
        if self._session.has_prior and self._output.writer:  # some keys may change between attempts
            write_provenance(self._output.writer, self._case, self._make_model.description)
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
            output = RunOutput(writer, self._case, self._ensemble, self._member_output)
            output.begin(self._make_model.description, self._recorder.truth)
            summarize(output)

        return write
