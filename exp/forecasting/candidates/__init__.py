"""The forecasters that `forecast` combines, cheapest first."""

from distdf.exp.forecasting.candidates._demand import Mean
from distdf.exp.forecasting.candidates._pretrained import Chronos2
from distdf.exp.forecasting.candidates.base import Candidate
from distdf.exp.forecasting.candidates.lines import Line
from distdf.exp.forecasting.candidates.naive import Drift, Naive, SeasonalMedian, SeasonalNaive
from distdf.exp.forecasting.candidates.pooled import PhaseMLP, Ridge
from distdf.exp.forecasting.candidates.smoothing import HoltWinters, STLSmoothing, Theta
from distdf.exp.forecasting.candidates.trees import Trees

CANDIDATES: dict[str, type[Candidate]] = {
    kind.name: kind
    for kind in (
        Naive,
        SeasonalNaive,
        SeasonalMedian,
        Drift,
        Mean,
        HoltWinters,
        Theta,
        STLSmoothing,
        Ridge,
        PhaseMLP,
        Trees,
        Chronos2,
    )
}
__all__ = ["CANDIDATES", "Candidate", "Line", "Naive", "SeasonalNaive"]
