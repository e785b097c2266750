"""From model families to a blend: fit each on the folds, weigh them, and refit the best."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property, partial

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats
from hlsframework.contracts import Family, FamilyContext, Gradients, Predictor, checked
from hlsframework.contracts.gradients import among
from hlsframework.contracts.lack_of_fit import gradient_precisions
from hlsframework.contracts.least_squares import cross_weighted
from hlsframework.fitting.blend.stacking import Stack
from hlsframework.fitting.blend.workers import announce, concurrently
from hlsframework.fitting.linear import LinearFit, decoder_context, fit_linear
from hlsframework.fitting.noise import Noise
from hlsframework.fitting.output_runs import HeldOut, OutputRuns
from hlsframework.models.blend import Blend

LINEAR = "polynomial"
DISAGREEMENT = 1.3
_ENOUGH_TO_DROP = 0.2  # of the points held out: a whole fold of four
_PREPARING, _FOLD, _ALL = 1, 2, 3  # streams of random numbers


@attrs.define(eq=False)
class Candidate:
    """A `family` as it is `prepared`, its `fits` of the folds, and what they say of their own.

    `misses` are its residuals of any gradients, which are likewise held out.
    """

    name: str
    family: Family
    prepared: Family
    held_out: HeldOut
    fits: list[Predictor] = attrs.Factory(list)
    finished: bool = False
    misses: Floats = attrs.Factory(lambda: np.empty(0))

    @property
    def needs_linear(self) -> bool:
        return getattr(self.family, "needs_linear", True)


@attrs.frozen(eq=False)
class Contest:
    """The `candidates` that lasted, on the `runs` of which those marked `held` were held out."""

    runs: OutputRuns
    noise: Noise
    bounds: tuple[float, float]
    candidates: list[Candidate]
    held: Bools

    @cached_property
    def weights(self) -> Floats:
        return self._stack.shares(self.runs.rng())

    @property
    def shares(self) -> tuple[tuple[str, float], ...]:
        """The weight of each family by name, the largest first."""
        shares: Counter[str] = Counter()
        for candidate, weight in self._chosen:
            shares.update({candidate.name: weight})
        return tuple(shares.most_common())

    def held_out(self) -> HeldOut:
        """Of the blend. It is NaN at the points that were not held out."""
        parts, weights = zip(*((c.held_out, weight) for c, weight in self._chosen), strict=True)
        values = np.average([part.values for part in parts], axis=0, weights=weights)
        variances = [part.variances + DISAGREEMENT * (part.values - values) ** 2 for part in parts]
        return HeldOut(
            np.clip(values, *self.bounds), np.average(variances, axis=0, weights=weights)
        )

    def linear_held_out(self) -> HeldOut:
        return next(each.held_out for each in self.candidates if each.name == LINEAR)

    def with_linear(self, fit: Predictor | None, held_out: HeldOut) -> "Contest":
        """With the linear family's result given, so that it need not be fitted on the folds."""
        misses = _misses(self.runs.gradients, fit)
        candidates = [
            attrs.evolve(
                each, held_out=held_out, fits=[fit] if fit else [], finished=True, misses=misses
            )
            if each.name == LINEAR
            else each
            for each in self.candidates
        ]
        return attrs.evolve(self, candidates=candidates)

    def hopeful(self) -> Bools:
        return self._stack.contenders()

    def linear_is_hopeful(self) -> bool:
        return any(each.name == LINEAR for each in self.without_hopeless().candidates)

    def without_hopeless(self) -> "Contest":
        kept = [each for each, hope in zip(self.candidates, self.hopeful(), strict=True) if hope]
        return attrs.evolve(self, candidates=kept)

    def sketch(self) -> Blend:
        """The blend of the folds' own fits, which costs no more fitting."""
        pairs = [(fit, weight / len(c.fits)) for c, weight in self._chosen for fit in c.fits]
        return _blend(*zip(*pairs, strict=True))

    def refitted(self, runs: OutputRuns, noise: Noise) -> tuple[Blend, LinearFit | None]:
        """The blend of fits of all the `runs`, and the linear fit if one was needed."""
        candidates, weights = zip(*self._chosen, strict=True)
        announce("fitting the blend")
        members, linear = _fit_each(candidates, runs, noise, self.bounds, (_ALL,), go_on=True)
        return _blend(members, weights), linear

    @property
    def _chosen(self) -> list[tuple[Candidate, float]]:
        return [
            pair for pair in zip(self.candidates, self.weights.tolist(), strict=True) if pair[1]
        ]

    @property
    def _stack(self) -> Stack:
        runs, held = self.runs, self.held
        values = np.column_stack([each.held_out.values[held] for each in self.candidates])
        stack = Stack(
            runs.means[held, None] - np.clip(values, *self.bounds),
            np.column_stack([each.held_out.variances[held] for each in self.candidates]),
            runs.weights[held],
            (self.noise.variance / runs.counts)[held],
        )
        if (gradients := runs.gradients) is None or not (kept := held[gradients.rows]).any():
            return stack
        misses = np.stack([each.misses[kept] for each in self.candidates], axis=-1)
        own = among(gradients, held, len(runs))
        assert own is not None
        precisions = np.max([gradient_precisions(own, each.T) for each in misses.T], axis=0)
        return stack.with_rows(
            misses * np.sqrt(precisions)[..., None], runs.weights[gradients.rows[kept]]
        )


def enter(
    families: Sequence[tuple[str, Family]],
    runs: OutputRuns,
    noise: Noise,
    bounds: tuple[float, float],
    pilot: Predictor,
) -> Contest:
    """A contest, not yet begun, of those named `families` that do not stand aside."""

    def prepare(number: int, family: Family) -> Family | None:
        context = _context(runs, noise, bounds, (_PREPARING, number))
        return checked.prepare(family, attrs.evolve(context, linear=pilot))

    ready = concurrently([partial(prepare, n, family) for n, (_, family) in enumerate(families)])
    candidates = [
        Candidate(
            name,
            family,
            prepared,
            HeldOut(*np.full((2, len(runs)), np.nan)),
            misses=_misses(runs.gradients, None),
        )
        for (name, family), prepared in zip(families, ready, strict=True)
        if prepared is not None
    ]
    return Contest(runs, noise, bounds, candidates, np.zeros(len(runs), dtype=bool))


def hold_out(contest: Contest, folds: Sequence[int], screen: HeldOut | None = None) -> Contest:
    """Leave out each of `folds` in turn. A candidate that cannot help is dropped on the way.

    The linear fit is dearest just when it is worst. So if it loses on the first fold even with
    the flattering left-out predictions `screen`, it is dropped without being fitted.
    """
    for fold in folds:
        announce(f"holding out fold {fold + 1} of {len(folds)}")
        if contest.held.mean() > _ENOUGH_TO_DROP:
            contest = contest.without_hopeless()
        waiting = [each for each in contest.candidates if not each.finished]
        contest = attrs.evolve(contest, held=contest.held | (contest.runs.folds == fold))
        linear = [each for each in waiting if each.name == LINEAR]
        if screen and linear and contest.held.mean() > _ENOUGH_TO_DROP:
            _fit_fold(contest, [each for each in waiting if each not in linear], fold)
            place = contest.candidates.index(linear[0])
            if contest.with_linear(None, screen).hopeful()[place]:
                _fit_fold(contest, linear, fold)
            else:
                contest = attrs.evolve(
                    contest, candidates=[c for c in contest.candidates if c not in linear]
                )
            screen = None
        else:
            _fit_fold(contest, waiting, fold)
    return contest


def _fit_fold(contest: Contest, candidates: list[Candidate], fold: int) -> None:
    runs, held = contest.runs, contest.runs.folds == fold
    fits, _ = _fit_each(
        candidates, runs[~held], contest.noise[~held], contest.bounds, (_FOLD, fold)
    )
    for candidate, fit in zip(candidates, fits, strict=True):
        candidate.fits.append(fit)
        said = checked.predict(candidate.family, fit, runs.points[held])
        candidate.held_out.values[held], candidate.held_out.variances[held] = said
        if runs.gradients and (own := among(runs.gradients, held, len(runs))):
            candidate.misses[held[runs.gradients.rows]] = _misses(own, fit)


def _misses(gradients: Gradients | None, fit: Predictor | None) -> Floats:
    if gradients is None:
        return np.empty(0)
    return gradients.means - (gradients.of(fit.value) if fit else np.nan)


def _fit_each(
    candidates: Sequence[Candidate],
    runs: OutputRuns,
    noise: Noise,
    bounds: tuple[float, float],
    stream: tuple[int, ...],
    *,
    go_on: bool = False,
) -> tuple[list[Predictor], LinearFit | None]:
    """Each candidate's fit of `runs`, from its fits so far if it is to `go_on`."""
    linear: list[LinearFit] = []

    def fit(numbers: list[int], with_linear: bool) -> list[Predictor]:
        if with_linear:
            linear.append(fit_linear(runs, noise))
        given = linear[0].expansion if with_linear else None
        fitted = []
        for number in numbers:
            each, context = candidates[number], _context(runs, noise, bounds, (*stream, number))
            context = attrs.evolve(context, linear=given, starts=tuple(each.fits) * go_on)
            fitted.append(checked.fit_family(each.prepared, context, blame=each.family))
        return fitted

    # Those that need the linear fit wait for it on one thread.
    waiting = [number for number, each in enumerate(candidates) if each.needs_linear]
    groups = [waiting] * bool(waiting) + [[n] for n in range(len(candidates)) if n not in waiting]
    results = concurrently([partial(fit, group, group is waiting) for group in groups])
    fits = {n: f for pair in zip(groups, results, strict=True) for n, f in zip(*pair, strict=True)}
    return [fits[number] for number in range(len(candidates))], next(iter(linear), None)


def _context(
    runs: OutputRuns, noise: Noise, bounds: tuple[float, float], stream: tuple[int, ...]
) -> FamilyContext:
    means, variances = cross_weighted(decoder_context(runs, noise))
    return FamilyContext(
        inputs=runs.recipe.inputs,
        space=runs.recipe.space,
        points=runs.points,
        weights=runs.weights,
        rng=runs.rng(*stream),
        counts=runs.counts,
        means=means,
        variances=variances,
        lower=bounds[0],
        upper=bounds[1],
        output=runs.output,
        gradients=runs.gradients,
    )


def _blend(members: Sequence[Predictor], weights: Sequence[float]) -> Blend:
    return Blend(members=tuple(members), weights=np.array(weights), disagreement=DISAGREEMENT)
