"""Marginals as data for a file. The keys here are the format, whatever the classes call them.

Reading passes over keys that it does not know, and raises ValueError for nonsense.
"""

from typing import Any

import numpy as np

from hlsframework._arrays import Floats, State
from hlsframework.inputs.choice import Choice
from hlsframework.inputs.marginals import Categorical, Continuous, Discrete, Marginal, Uniform

_PARAMETERS = {  # how many each family has: its shapes, then its location and scale
    "light": 0,
    "heavy": 0,
    "normal": 2,
    "lognormal": 3,
    "gamma": 3,
    "loguniform": 4,
    "beta": 4,
}


def marginal_state(marginal: Marginal) -> State:
    match marginal:
        case Uniform():
            return {"kind": "uniform", "low": marginal.low, "high": marginal.high}
        case Continuous():
            return {
                "kind": "continuous",
                "scores": marginal.scores,
                "values": marginal.values,
                "support": np.array(marginal.support, dtype=float),
                "family": marginal.family,
                "parameters": np.array(marginal.parameters, dtype=float),
            }
        case Categorical():
            return {
                "kind": "categorical",
                "labels": list(marginal.labels),
                "probabilities": marginal.probabilities,
            }
        case Discrete():
            return {
                "kind": "discrete",
                "atoms": marginal.atoms,
                "probabilities": marginal.probabilities,
                "integer": marginal.integer,
            }


def restore_marginal(state: State) -> Marginal:
    match state["kind"]:
        case "uniform":
            low, high = (float(saved_array(state, key, ())) for key in ("low", "high"))
            require(0 < high - low < np.inf, f"an input has the bounds ({low}, {high})")
            return Uniform(low, high)
        case "continuous":
            return _continuous(state)
        case "categorical":
            labels = saved_labels(state["labels"])
            chances = _probabilities(state, len(labels))
            return Categorical(np.arange(float(len(labels))), chances, True, labels)
        case "discrete":
            atoms, integer = saved_array(state, "atoms", (None,)), state["integer"]
            require((np.diff(atoms) > 0).all(), "an input's values are not increasing")
            require(not (integer and (atoms % 1).any()), "a whole input has a fraction")
            return Discrete(atoms, _probabilities(state, len(atoms)), bool(integer))
    raise ValueError(f"an input's law is of the unknown kind {state['kind']!r}")


def saved_array(state: State, key: str, shape: tuple[int | None, ...]) -> Floats:
    """``state[key]``, if it is finite and of `shape`, in which None is any length but 0."""
    array = np.asarray(state[key], dtype=float)
    fits = array.ndim == len(shape) and all(
        length > 0 if wanted is None else length == wanted
        for length, wanted in zip(array.shape, shape, strict=True)
    )
    require(fits, f"{key} has shape {array.shape}, not {str(shape).replace('None', 'n')}")
    require(np.isfinite(array).all(), f"{key} is not finite")
    return array


def saved_labels(labels: Any) -> tuple[Any, ...]:
    try:
        return Choice(labels).labels
    except ValueError as error:  # an InputError would blame the user's arguments, not the file
        raise ValueError(f"an input has the labels {labels!r:.80}") from error


def saved_names(state: State, count: int) -> tuple[str, ...]:
    names = tuple(state["names"])
    sound = all(isinstance(name, str) and name for name in names)
    require(sound and 0 < count == len(names) == len(set(names)), f"{count} inputs are {names}")
    return names


def require(condition: Any, complaint: str) -> None:
    if not condition:
        raise ValueError(complaint)


def _probabilities(state: State, count: int) -> Floats:
    chances = saved_array(state, "probabilities", (count,))
    require(chances.min() > 0 and abs(chances.sum() - 1) < 1e-6, "probabilities do not sum to 1")
    return chances


def _continuous(state: State) -> Continuous:
    family, scores = state["family"], saved_array(state, "scores", (None,))
    require(family in _PARAMETERS, f"an input's law is of the unknown family {family!r}")
    values = saved_array(state, "values", scores.shape)
    rising = (np.diff(scores) > 0).all() and (np.diff(values) >= 0).all() and values[0] < values[-1]
    require(rising, "an input's quantiles are not increasing")
    low, high = map(float, state["support"])
    require(low <= values[len(values) // 2] <= high, f"an input has the support ({low}, {high})")
    parameters = saved_array(state, "parameters", (_PARAMETERS[family],))
    require((parameters[:-2] > 0).all() and (parameters[-1:] > 0).all(), "a scale is not positive")
    return Continuous(scores, values, (low, high), family, parameters)
