"""Boosted trees from scikit-learn: one model for every step of every series."""

from collections.abc import Sequence

import numpy as np

from distdf.exp.autoforecast.candidates.base import Candidate
from distdf.exp.autoforecast.candidates.series import TargetSeries, padded

_FEWEST_ORIGINS, _MOST_EXAMPLES, _SEASONS_BACK = 200, 16_000, 3
_NODE_FIELDS = ("value", "feature_idx", "num_threshold", "left", "right", "is_leaf")


class Trees(Candidate):
    """An example is one step after one origin. Values count from the recent level, in typical changes."""

    name = "Trees"
    learns, is_costly, is_quick = True, True, False

    def suits(self, panel: Sequence[TargetSeries]) -> bool:
        return sum(len(self._origins(series)) for series in panel) >= _FEWEST_ORIGINS

    def fit(self, panel: Sequence[TargetSeries]) -> None:
        from sklearn.ensemble import HistGradientBoostingRegressor
        from threadpoolctl import threadpool_limits

        random, pairs = np.random.default_rng(self.seed), [len(self._origins(series)) for series in panel]
        examples = min(_MOST_EXAMPLES, sum(pairs) * self.horizon)
        counts = random.multinomial(examples, np.divide(pairs, sum(pairs)))
        features, labels = [], []
        for series, count in zip(panel, counts, strict=True):
            if count:
                origins = random.choice(self._origins(series), count)
                steps = random.integers(self.horizon, size=count)
                origins = np.minimum(origins, len(series.values) - 1 - steps)
                own, level, unit = self._features(series, origins, steps)
                features.append(own)
                labels.append((series.scaled.values[origins + steps] - level) / unit)
        inputs = np.concatenate(features)
        booster = HistGradientBoostingRegressor(
            loss="absolute_error",
            learning_rate=0.16,
            max_iter=60,
            max_leaf_nodes=24,
            min_samples_leaf=40,
            max_bins=63,
            early_stopping=False,
            random_state=self.seed,
        )
        with threadpool_limits(1):  # its OpenMP may have been loaded only now
            booster.fit(inputs, np.concatenate(labels))
            expected = booster.predict(inputs[:50])
        # As arrays, so that they are stored without a pickle. scikit-learn has no public way to them.
        trees = [tree.nodes for (tree,) in booster._predictors]
        nodes = np.concatenate(trees)
        self.state = {name: nodes[name].astype(float) for name in _NODE_FIELDS}
        self.state["roots"] = np.cumsum([0, *map(len, trees[:-1])])
        self.state["baseline"] = np.ravel(booster._baseline_prediction)
        if not np.allclose(self._walk(inputs[:50]), expected):
            raise RuntimeError("this version of scikit-learn lays its trees out differently")

    def extend(self, series: TargetSeries) -> np.ndarray:
        steps = np.arange(self.horizon)
        features, level, unit = self._features(series, np.full(self.horizon, len(series.values)), steps)
        return series.scaled.restore(level + unit * self._walk(features))

    def _origins(self, series: TargetSeries) -> range:
        return range(max(self.season, self.horizon), len(series.values))

    def _features(
        self, series: TargetSeries, origins: np.ndarray, steps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Features [examples, features], and the level [examples] and unit that labels count from."""
        span = max(self.season, self.horizon, 4)
        reach = max(4 * span, (_SEASONS_BACK + 1) * max(self.seasons, default=1))
        values = padded(series.scaled.values, len(series.values) + reach, self.season)
        sums, now = np.r_[0, values.cumsum()], origins + reach
        unit = np.abs(values[reach:] - values[reach - self.season : -self.season]).mean() or 1.0

        def mean(rows: int, before: int = 0) -> np.ndarray:
            return (sums[now - before] - sums[now - before - rows]) / rows

        level = mean(span)
        past = [values[now - 1], values[now - 2], mean(max(span // 4, 3)), mean(span, span), mean(4 * span)]
        changes = []
        for season in self.seasons:
            alike = [values[now + steps % season - back * season] for back in range(1, _SEASONS_BACK + 1)]
            past += [*alike, np.mean(alike, axis=0)]
            changes += [values[now - 1] - values[now - 1 - season], mean(3) - mean(3, season)]
            changes += [alike[0] - values[now - 1 - season] + values[now - 1] - level]
        rows = origins + steps
        phases = [(series.position - len(series.values) + rows) % season for season in self.seasons]
        numbers = [*((own - level) / unit for own in past), *(own / unit for own in changes), level]
        features = np.column_stack([steps, *numbers, *phases, series.marks[rows], series.scaled.known[rows]])
        return features, level, unit

    def _walk(self, features: np.ndarray) -> np.ndarray:
        """The sum of the trees' leaves for each row."""
        state, roots = self.state, self.state["roots"]
        nodes, rows = np.tile(roots, (len(features), 1)), np.arange(len(features))[:, None]
        while not state["is_leaf"][nodes].all():
            tested = features[rows, state["feature_idx"][nodes].astype(int)]
            goes_left = tested <= state["num_threshold"][nodes]
            children = np.where(goes_left, state["left"][nodes], state["right"][nodes]).astype(int)
            nodes = np.where(state["is_leaf"][nodes], nodes, roots + children)
        return state["baseline"] + state["value"][nodes].sum(axis=1)
