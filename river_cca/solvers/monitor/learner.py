"""Which events a monitor learns.

- The warm-up is learned whole. If a Phase I study later finds outliers, the monitor starts again,
  and goes through its events without them.
- After the warm-up, an event under the limit is learned.
- A short run of alarms is learned once it is over, winsorised to the limit as in Huber's estimate
  of a covariance. So what is rare but keeps coming back becomes normal.
- That raises the limit, and so dulls the monitor in every direction. Once it has been raised far
  enough, further alarms inflate the variance in their own directions instead.
- A long run is a fault, and is not learned.
- Once most events are alarms, the plant has changed for good, and is learned anew.
- A frozen feed teaches nothing.
"""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np

from river_cca.common.arrays import Floats, widened
from river_cca.common.layout import Layout
from river_cca.common.state import Value, atomically
from river_cca.kernels import events
from river_cca.kernels.conventions.events import Source
from river_cca.learning.block_learner import BlockLearner
from river_cca.learning.learner import NO_BOUNDS, Intake
from river_cca.results.chi_squared import ENOUGH_PER_FEATURE, FEWEST_PER_FEATURE
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.monitor import distance, phase_one
from river_cca.solvers.monitor.limit import Limit
from river_cca.streaming.settings import Settings

# A run is over after this many events without an alarm. More would keep out a fault that shows only
# now and then, and fewer would learn a rare event sooner.
OFF_DELAY = 10
# A run with more alarms than this, and `lags`, is a fault. A higher number would accept longer
# healthy episodes, and longer faults with them.
LONGEST_TRANSIENT = 30
# An alarm counts towards the limit as at most this many times the limit. More would accept a rare
# event sooner, and let a few short faults hide the next.
LARGEST_EXCESS = 2.0
# Once the limit's T² is this far above the log-normal one, alarms stop doubling it. That is five
# standard deviations in one direction. More would hide larger faults, and less would be slower to
# accept several flags, since each has a direction of its own.
LARGEST_LIFT = 25.0
# Each of their runs then multiplies the variance along it by up to this: it doubles the spread.
INFLATION = LARGEST_EXCESS**2
# When over half of this many events were alarms, the plant has changed for good. More would report
# a fault for longer, and be slower to accept a new regime.
PATIENCE = 200
# The past then counts for at most this many times the events of relearning. More would drown the
# new regime, and less would forget the old one.
LARGEST_PAST_RATIO = 3
# Scoring starts this many events after `FEWEST_PER_FEATURE` allows, for the sake of narrow streams.
# Fewer would be ready sooner, with a limit from scores that are mostly estimation error.
SPARE_EVENTS = 20
# A run of repeats that is less likely than this is a freeze. A higher level would notice one
# sooner, and a lower one would take fewer quiet spells for one.
FREEZE_LEVEL = 1e-6


class Run(Value):
    """A run of alarms. It may be a fault or a rare, healthy event, and only its length will tell.

    It keeps its first few events, to be learned if it turns out short.
    """

    saved = ("n_alarms", "rows", "weights", "scores")
    with_gaps = ("rows",)

    def __init__(self) -> None:
        self.n_alarms = 0
        self.rows, self.weights, self.scores = np.zeros((0, 0)), np.zeros(0), np.zeros(0)

    def longer(self) -> Run:
        return self.but(n_alarms=self.n_alarms + 1)

    def keeping(self, row: Floats, weight: float, score: float) -> Run:
        return self.but(
            rows=np.concatenate([self.rows.reshape(len(self.rows), len(row)), [row]]),
            weights=np.append(self.weights, weight),
            scores=np.append(self.scores, score),
        )

    def widened(self, blank: Floats) -> Run:
        """With new readings, as absent. `blank` is the row of an empty event."""
        return self.but(rows=widened(self.rows, blank))


class Repeats(Value):
    """Tells a frozen feed from a plant that often repeats itself, by the length of the run.

    It counts the events that equal the one before, except during a freeze.
    """

    saved = ("last", "run", "n_repeats", "n_events", "has_frozen")

    def __init__(self) -> None:
        self.last = -1  # the checksum of the latest event
        self.run = self.n_repeats = self.n_events = 0
        self.has_frozen = False  # ever

    @property
    def is_frozen(self) -> bool:
        chance = (self.n_repeats + 1) / (self.n_events + 2)  # Laplace's rule of succession
        return chance**self.run < FREEZE_LEVEL

    def including(self, row: Floats) -> Repeats:
        last = zlib.crc32(row.tobytes())
        if last != self.last or np.isnan(row).all():  # an outage repeats no reading
            return self.but(last=last, run=0, n_events=self.n_events + 1)
        if self.is_frozen:
            return self.but(has_frozen=True)
        return self.but(run=self.run + 1, n_repeats=self.n_repeats + 1, n_events=self.n_events + 1)


class MonitorLearner(BlockLearner[distance.CovarianceSolver]):
    saved = (
        *BlockLearner.saved,
        "limit",
        "alarms",
        "run",
        "repeats",
        "relearning",
        "n_refused",
        "n_winsorised",
        "phase_one",
    )

    def __init__(self, settings: Settings, alpha: float, lags: int) -> None:
        super().__init__(settings, distance.CovarianceSolver())
        self.alpha, self.lags = alpha, lags
        self.limit, self.run, self.repeats = Limit(), Run(), Repeats()
        self.phase_one = phase_one.PhaseOne()
        self.alarms = 0  # a bit for each of the last PATIENCE events, the newest lowest
        self.relearning = 0  # how many more events are learned whatever their score
        self.n_refused = 0  # the alarms
        self.n_winsorised = 0  # those of them that were learned later
        self._scored: tuple[Snapshot, bytes, float] = self.snapshot, b"", 0.0

    # Reading

    @property
    def n_samples(self) -> int:
        return super().n_samples - self.n_winsorised

    @property
    def is_ready(self) -> bool:
        return self.limit.is_ready

    @property
    def has_frozen(self) -> bool:
        """Whether the feed has ever been frozen."""
        return self.repeats.has_frozen

    @property
    def threshold(self) -> float:
        return self.limit.at(self.alpha, self._n_kept)

    def score(self, row: Floats) -> float:
        """An event is usually scored and then learned, so the last score is kept."""
        snapshot, values = self.read(), row.tobytes()
        if self._scored[:2] != (snapshot, values):
            self._scored = snapshot, values, distance.score(snapshot, row)
        return self._scored[2]

    def contributions(self, row: Floats) -> Floats:
        """For each reading, how far the score would fall if it had followed the others."""
        return distance.contributions(self.read(), row)

    # Learning

    def grow(self, layout: Layout) -> None:
        super().grow(layout)
        self.run = self.run.widened(layout.blank)
        self.phase_one = self.phase_one.widened(layout.blank)

    def intake(self, source: Source) -> Intake | None:
        return JudgingIntake(self, source) if self.is_ready else None

    def push_many(self, rows: Floats, weights: Floats) -> None:
        for row, weight in zip(rows, weights.tolist(), strict=True):
            self.repeats = self.repeats.including(row)
            if self.repeats.is_frozen or self._lacks_past(row):
                self.skip(1)
            else:
                self._take(row, weight)

    def _take(self, row: Floats, weight: float) -> None:
        n_refused = self.n_refused
        if self._is_warming_up():
            self._accept(row, weight)
        else:
            self._judge(row, weight)
        if not self.phase_one.is_over:
            self._record(row, weight, is_alarm=self.n_refused > n_refused)

    def _lacks_past(self, row: Floats) -> bool:
        """The first events are left out, so that a complete stream has no gaps to impute."""
        if self.n_done >= self.lags:
            return False
        return bool(np.isnan(row[self.layout.lag == self.lags]).all())

    def _is_warming_up(self) -> bool:
        if self.limit.n_scores:
            return False
        marginals = self.stream.marginals
        n_features = np.count_nonzero(marginals.variance) if marginals.count else len(self.layout)
        return bool(self.n_samples < FEWEST_PER_FEATURE * n_features + SPARE_EVENTS)

    # Phase II: judging each event as it comes

    def _judge(self, row: Floats, weight: float) -> None:
        score = self.score(row)
        is_alarm = not self.relearning and score > self.threshold
        self.alarms = (self.alarms << 1 | is_alarm) % (1 << PATIENCE)
        if is_alarm:
            self._refuse(row, weight, score)
            return
        self.relearning = max(0, self.relearning - 1)
        if score < distance.CONSTANT_MOVED:
            self.limit = self.limit.including(score)
        self._accept(row, weight)
        if self.run.n_alarms and self._is_quiet():
            self._end_run()

    def _accept(self, row: Floats, weight: float) -> None:
        spiked_slot = self.spiked_slot
        super().push_many(row[None], np.array([weight]))
        if self.is_ready:  # a wild value has raised an alarm, and needs no warning too
            self.spiked_slot = spiked_slot

    def _refuse(self, row: Floats, weight: float, score: float) -> None:
        self.n_refused += 1
        self.run = self.run.longer()
        if self.run.n_alarms <= self._n_kept:
            self.run = self.run.keeping(row, weight, min(score, LARGEST_EXCESS * self.threshold))
        if 2 * self.alarms.bit_count() > PATIENCE:
            self._start_relearning()

    @property
    def _n_kept(self) -> int:
        """Of a run's events. A change takes `lags` + 1 of them to come, and as many to go."""
        return 2 * (self.lags + 1)

    def _is_quiet(self) -> bool:
        """Under a large α the delay is half the mean gap between alarms, or no run would end."""
        delay = min(OFF_DELAY, int(0.5 / self.alpha))
        return self.alarms % (1 << delay) == 0

    def _end_run(self) -> None:
        run, self.run = self.run, Run()
        if run.n_alarms <= LONGEST_TRANSIENT + self.lags:
            self._learn_short_run(run)

    def _learn_short_run(self, run: Run) -> None:
        snapshot, limit = self.read(), self.threshold
        rows = np.array([distance.winsorised(snapshot, row, limit) for row in run.rows])
        scores = run.scores
        excesses = np.array([distance.t_squared(snapshot, row) / limit for row in run.rows])
        is_far = excesses > LARGEST_EXCESS
        lift = (limit - self.limit.fitted(self.alpha)) * snapshot.n_varying
        if lift > LARGEST_LIFT and is_far.any():
            shares = run.weights[is_far] / self.peek().weight
            rows[is_far] = distance.inflating(snapshot, rows[is_far], shares, INFLATION)
            scores = np.where(is_far, limit, scores)  # they hold the limit where it is
            self.snapshot_is_outdated = True
        for row, weight, score in zip(rows, run.weights, scores, strict=True):
            self.limit = self.limit.including(score)
            self._accept(row, weight)
        self.n_winsorised += len(run.rows)

    def _start_relearning(self) -> None:
        self.alarms, self.run = 0, Run()
        self.relearning = max(PATIENCE, ENOUGH_PER_FEATURE * len(self.layout))
        self.settle()
        marginals = self.stream.marginals
        keep = min(1.0, LARGEST_PAST_RATIO * self.relearning / (marginals.n_distinct or 1.0))
        self.stream = self.stream.discounted(keep)
        self.solver.scatter *= keep
        self.snapshot_is_outdated = True

    # Phase I: judging the first events with hindsight

    def _record(self, row: Floats, weight: float, is_alarm: bool) -> None:
        record = self.phase_one = self.phase_one.including(row, weight, is_alarm)
        if record.count == record.due:
            self._study()
        elif not record.due and self.is_ready:
            self.phase_one = record.rescheduled()

    def _study(self) -> None:
        record, self.phase_one = self.phase_one, self.phase_one.rescheduled()
        is_outlier = record.outliers(self, self.limit.fitted(phase_one.ALPHA))
        if is_outlier.any() or not record.is_whole:
            rows, weights = record.events()
            self._start_again(rows[~is_outlier], weights[~is_outlier])

    def _start_again(self, rows: Floats, weights: Floats) -> None:
        """Become the monitor that had only these events, unless they are too few to be ready."""
        other = MonitorLearner(self.settings, self.alpha, self.lags)
        other.grow(self.layout)
        for row, weight in zip(rows, weights.tolist(), strict=True):
            other._take(row, weight)
        if not other.is_ready:
            return
        # What the user was told of the events stays as it was.
        other.skip(self.n_samples - other.n_samples)
        other.n_refused, other.repeats, other.spiked_slot = (
            self.n_refused,
            self.repeats,
            self.spiked_slot,
        )
        self.__dict__ = other.__dict__


class JudgingIntake:
    """The kernel only reads the event into a row, which is then judged like any other."""

    def __init__(self, learner: MonitorLearner, source: Source) -> None:
        self.learner, self.parts = learner, (learner, *source.changes)
        self.row, self.weight = np.empty((1, len(learner.layout))), np.empty(1)
        self.count = events.Count()
        self.intake = events.Intake(source, NO_BOUNDS, self.row, self.weight, self.count, 1)

    def take(self, x: Any, y: Any, w: Any) -> bool:
        return atomically(self.parts, self._read_and_judge, x, y, w)

    def _read_and_judge(self, x: Any, y: Any, w: Any) -> bool:
        self.count.set(0, 0.0)
        if is_ordinary := self.intake.take(x, y, w):
            self.learner.push_many(self.row, self.weight)
        return is_ordinary

    def take_many(self, X: Any, y: Any, w: Any) -> bool:
        return False
