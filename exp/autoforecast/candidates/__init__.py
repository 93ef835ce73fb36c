"""The forecasters that `forecast` combines, cheapest first."""

from distdf.exp.autoforecast.candidates.base import Candidate
from distdf.exp.autoforecast.candidates.naive import Drift, Mean, Naive, SeasonalMedian, SeasonalNaive
from distdf.exp.autoforecast.candidates.pretrained import Chronos2
from distdf.exp.autoforecast.candidates.series import TargetSeries
from distdf.exp.autoforecast.candidates.smoothing import HoltWinters, STLSmoothing, Theta
from distdf.exp.autoforecast.candidates.trees import Trees
from distdf.exp.autoforecast.candidates.zoo import PhaseMLP, Ridge

_QUICK = (Naive, SeasonalNaive, SeasonalMedian, Drift, Mean, HoltWinters)
_SLOWER = (Theta, STLSmoothing, Ridge, PhaseMLP, Trees, Chronos2)
CANDIDATES: dict[str, type[Candidate]] = {kind.name: kind for kind in (*_QUICK, *_SLOWER)}
__all__ = ["CANDIDATES", "Candidate", "TargetSeries"]
