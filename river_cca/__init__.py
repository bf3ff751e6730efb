"""Streaming canonical correlation analysis for river."""

from river_cca import latency
from river_cca.estimators.cca import CCA
from river_cca.estimators.detector import CCADetector
from river_cca.estimators.frozen import Frozen
from river_cca.estimators.kernel import KernelCCA
from river_cca.estimators.monitor import ProcessMonitor
from river_cca.estimators.multi import MultiCCA
from river_cca.estimators.pickling import _blank as _blank
from river_cca.estimators.predictors import (
    CCAClassifier,
    CCAMultiLabelClassifier,
    CCAScalarRegressor,
)
from river_cca.estimators.regressor import CCARegressor
from river_cca.estimators.stochastic import MEGCCA, MSGCCA
from river_cca.estimators.wide import WideCCA
from river_cca.input.lags import Lagged
from river_cca.kernels import backend

__version__ = "0.4.0"
__all__ = [
    "CCA",
    "MEGCCA",
    "MSGCCA",
    "CCAClassifier",
    "CCADetector",
    "CCAMultiLabelClassifier",
    "CCARegressor",
    "CCAScalarRegressor",
    "Frozen",
    "KernelCCA",
    "Lagged",
    "MultiCCA",
    "ProcessMonitor",
    "WideCCA",
    "backend",
    "latency",
]
