"""All that a solver of your own needs, in one import. The manual's page on river has one."""

from river_cca.compat.declarations import Parameter, estimator
from river_cca.compat.outside_solvers import Block, BlockLearner, Scatter, Solver, leading_pairs
from river_cca.estimators.transformer import Transformer
from river_cca.results.components import components
from river_cca.results.snapshot import Snapshot
from river_cca.streaming.settings import Settings

__all__ = [
    "Block",
    "BlockLearner",
    "Parameter",
    "Scatter",
    "Settings",
    "Snapshot",
    "Solver",
    "Transformer",
    "components",
    "estimator",
    "leading_pairs",
]
