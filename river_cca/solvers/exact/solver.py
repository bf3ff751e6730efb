"""The exact solution from running moments, with a ridge chosen on held-out events."""

from __future__ import annotations

from typing import ClassVar

from river_cca.common.arrays import Floats, inverse_or_zero
from river_cca.learning.solver import Solver
from river_cca.results.components import components
from river_cca.results.significance import Tests, relation_tests
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.exact.directions import ridge_directions
from river_cca.solvers.exact.ridge import choose_multiplier
from river_cca.solvers.exact.validation import Validation, expected_correlations
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter
from river_cca.streaming.segments import Segments

# Each solve goes over the pending rows again, and each update has a fixed cost. So blocks are
# larger where rows are cheap. They start small, so that gaps soon have a model to be filled from.
SMALLEST_BLOCK, LARGEST_BLOCK = 64, 128
NARROW, LARGEST_NARROW_BLOCK = 64, 512


class MomentSolver(Solver):
    saved = ("scatter", "segments")
    takes_any_block = True
    validation_type: ClassVar[type[Validation]] = Validation

    def __init__(self, k: int | None, checks_residuals: bool = False) -> None:
        self.k, self.checks_residuals = k, checks_residuals
        self.scatter, self.segments = Scatter(), Segments()

    @property
    def covariances(self) -> Scatter:
        return self.scatter

    def block_size(self, memory: float) -> int:
        size = SMALLEST_BLOCK
        largest = LARGEST_NARROW_BLOCK if self.scatter.size < NARROW else LARGEST_BLOCK
        while size < largest and 16 * size <= memory:
            size *= 2
        return size

    def update(self, block: Block) -> None:
        self.scatter, self.segments = self.scatter.updated(block), self.segments.updated(block)

    def n_components(self, block: Block) -> int:
        return self.k or min(map(len, block.layout.slots))

    def validation(self, pending: Block) -> Validation:
        segments = self.segments.updated(pending).parts
        return self.validation_type(segments, pending, self.n_components(pending))

    def solve(self, pending: Block) -> Snapshot:
        choices, is_chosen = {"multiplier": 1.0}, pending.ridge.l2 is None
        if is_chosen or self.checks_residuals:
            validation = self.validation(pending)
            multiplier, trial = (
                choose_multiplier(validation) if is_chosen else (1.0, validation.trial(1.0))
            )
            choices = {
                "multiplier": multiplier,
                "inflation": trial.inflation,
                "inflation_at": pending.evidence,
            }
        return self._solve(pending, choices)

    def solve_again(self, pending: Block, previous: Snapshot) -> Snapshot:
        return self._solve(pending, previous.choices or {"multiplier": 1.0})

    def _solve(self, pending: Block, choices: dict[str, float]) -> Snapshot:
        k, covariance = self.n_components(pending), self.scatter.covariance(pending)
        ridges = pending.scaled_ridges(choices["multiplier"])
        if all(map(len, pending.live)):
            snapshot = self.components(covariance, ridges, pending, k)
        else:
            snapshot = Snapshot.without_components(k, pending)
        l2 = choices["multiplier"] * pending.l2
        return snapshot.but(ridge=ridges, l2=l2, covariance=covariance, choices=choices)

    def components(self, covariance: Scatter, ridges: Floats, block: Block, k: int) -> Snapshot:
        """Every view has features that vary."""
        bases = ridge_directions(covariance, ridges, block, k)
        return components(block, k, bases, covariance.times)

    def held_out(self, pending: Block, snapshot: Snapshot) -> Floats:
        """The correlations to expect on new events, under the snapshot's ridge and rotation."""
        validation, multiplier = self.validation(pending), snapshot.choices.get("multiplier", 1.0)
        mixes, learned = snapshot.rotation**2 * (snapshot.correlations > 0), snapshot.correlations
        held_out = validation.held_out(multiplier)[: snapshot.k] @ mixes
        if (pending.marginals.has_gaps & pending.marginals.is_known).any():
            # Gaps weaken every correlation in the segments, so only their ratio carries over.
            in_sample = validation.in_sample(multiplier)[: snapshot.k] @ mixes
            held_out = learned * (held_out * inverse_or_zero(in_sample)).clip(-1, 1)
        return expected_correlations(held_out, learned)

    def relation_tests(
        self, pending: Block, k: int, autocorrelated: bool, n_fitted: int = 0
    ) -> Tests:
        scatter, segments = self.scatter.updated(pending), self.segments.updated(pending).parts
        return relation_tests(scatter, segments, pending, k, autocorrelated, n_fitted)
