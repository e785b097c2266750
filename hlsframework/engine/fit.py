"""A study joined to a runner."""

import os
from collections.abc import Mapping
from typing import Any

from hlsframework.engine.drive import drive
from hlsframework.engine.loop import Loop
from hlsframework.engine.recorder import Recorder
from hlsframework.execution.selection import UNSET_JOBS
from hlsframework.models.report import warn_caller
from hlsframework.runs.outputs import Output
from hlsframework.surrogate.model import Surrogate


def fit(
    oracle: Any,
    inputs: Any,
    *,
    budget: int,
    outputs: Mapping[str, Output | None] | None = None,
    method: str = "auto",
    basis: Any = None,
    sampler: Any = None,
    allocator: Any = None,
    decoder: Any = None,
    projector: Any = None,
    families: Any = None,
    noise: Any = None,
    n_points: int | None = None,
    pilot: int | None = None,
    noise_std: Any = None,
    tolerance: float | None = None,
    rng: Any = None,
    n_jobs: int | None = UNSET_JOBS,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Surrogate:
    """Run a noisy simulator `budget` times, and return a surrogate of its mean, E[y | x].

    Parameters
    ----------
    oracle : callable or Oracle
        The simulator. A bare function is ``fn(x, rng)``: it takes points, (k, dimension), and a
        numpy Generator, and returns shape (k,) or (k, outputs), or a dict of them. For others, see
        `RunOracle`, `FieldOracle`, `CommandOracle`, `DakotaOracle` and `UMBridgeOracle`.
    inputs : mapping, list or Inputs
        Each input's law: ``(low, high)`` for uniform, a number for a constant, a scipy
        distribution, a range or list of values, or a list or `Choice` of categories. If `inputs`
        is itself a list, they are named x1, x2 and so on.
    budget : int
        The runs to make, counting pilot runs, failed runs and retries. It is spent exactly,
        unless `tolerance` is met first.
    outputs : mapping, optional
        From names to `Output`: bounds, optional outputs and the grids of curves. For a simulator
        that returns plain arrays it names every column, in order. For one that names its outputs,
        it may declare only some, and None leaves one out.
    method : {"auto", "hls-0", "hls-1", "hls-2", "erm"}
        Sets the default of each component. "auto" refits between rounds; the others are the
        published methods.
    basis, sampler, allocator, decoder, projector : optional
        Components in place of the method's, each a registered name, an instance, or a mapping
        such as ``{"name": "polynomial", "degree": 6}``.
    families : list, optional
        The model families that "auto" blends, each given as a component is. By default they are
        polynomial, link and network, unless a basis, decoder or projector pins the linear family.
    noise : optional
        The noise model, given as a component is.
    n_points : int, optional
        The points to draw, if the method is not to choose.
    pilot : int, optional
        The runs at each point that first measure the noise.
    noise_std : float or callable, optional
        The standard deviation of one run if it is known: a number, or a function of points.
    tolerance : float, optional
        With "auto", stop once the estimated root-mean-square error is this small.
    rng : int or numpy.random.Generator, optional
        One seed gives the same runs and the same model for any `n_jobs` or `executor`, and
        after a resume. If it is left out, a store's own seed is used.
    n_jobs : int, optional
        Worker processes, or -1 for one per core. An active ``joblib.parallel_config`` chooses
        the kind of worker, and their number if this is left out or None; 1 is always this
        process. Beside an `executor`, a value above 1 is the most calls to have submitted at
        once, and -1 uses all its workers.
    executor : dask.distributed.Client or concurrent.futures.Executor, optional
        Where to make the runs. It is left running.
    store : path, optional
        A file that keeps each run as it finishes. The same call resumes from it, a larger
        budget extends it, and other components refit its runs at no cost.
    progress : bool, optional
        Whether to show a bar on standard error. By default it appears in a terminal or a
        notebook after two seconds.

    Returns
    -------
    Surrogate
        Its ``report`` has the estimated error, the failed runs, and any reason for doubt, which
        is also issued as an `HLSWarning`.

    Raises
    ------
    InputError
        For an argument that cannot work, before any run; for results of the wrong shape, at the
        first call that gives them.
    SimulatorError
        If the simulator cannot be started, or nearly every run fails.

    Notes
    -----
    If an error, Ctrl-C or SIGTERM ends a study that has no `store`, its finished runs are saved
    as one, and a note on the exception names the file.

    Examples
    --------
    >>> import hlsframework as hls
    >>> def simulate(x, rng):
    ...     return x[:, 0] ** 2 + x[:, 1] * rng.standard_normal(len(x))
    >>> model = hls.fit(simulate, {"a": (-1, 1), "b": (0, 5)}, budget=25_000, rng=0)
    >>> model([[0.3, 2.0]]).shape
    (1,)
    """
    with Loop(
        Recorder.at(store),
        inputs,
        budget=budget,
        outputs=outputs,
        method=method,
        basis=basis,
        sampler=sampler,
        allocator=allocator,
        decoder=decoder,
        projector=projector,
        families=families,
        noise=noise,
        n_points=n_points,
        pilot=pilot,
        noise_std=noise_std,
        tolerance=tolerance,
        rng=rng,
        oracle=oracle,
    ) as loop:
        model = drive(loop, n_jobs=n_jobs, executor=executor, progress=progress)
    warn_caller(model.report)
    return model
