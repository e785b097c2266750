"""The ``umbridge`` oracle."""

import json
import re
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice, product
from typing import Any, ClassVar

import attrs
import numpy as np

from hlsframework._arrays import Bools, Floats
from hlsframework._errors import InputError, SimulatorError, suggest
from hlsframework.contracts import Batch, Outcome
from hlsframework.contracts.batch import failure
from hlsframework.contracts.given_gradients import chosen_inputs
from hlsframework.oracles.options import (
    count_option,
    gradients_option,
    later_options,
    texts,
    timeout_option,
)
from hlsframework.oracles.request import (
    Dropped,
    NoAnswer,
    Request,
    Stuck,
    TimedOut,
    TurnedAway,
    Unreachable,
    described,
)

_HANDSHAKE_SECONDS = 30  # or `timeout` if that is longer: a load balancer first starts a job
_RESTART_SECONDS = 30  # for which an outage is waited out
_RETRY_SECONDS = 0.25
_MAX_DROPS = 3  # a run during which the server breaks down this often is taken to be the cause
# The reference server writes Python's spelling of these, which no JSON reader takes.
_NOT_FINITE = re.compile(r"(?<=[\[,])\s*+-?(?:(nan)|inf)\s*+(?=[\],])")


@attrs.define
class _Known:
    """What this process has learnt of a server: its sizes by config, and a request that worked."""

    sizes: dict[str, tuple[list[int], list[int]]] = attrs.Factory(dict)
    answered: Any = None


def _address(url: Any) -> str:
    if not isinstance(url, str) or not re.match(r"https?://[^/\s]", url):
        raise InputError(f"url must be the server's address, as http://host:port, not {url!r}.")
    return url.rstrip("/")


def _config(given: Any) -> dict[str, Any]:
    try:
        return json.loads(json.dumps(dict(given), default=lambda value: value.tolist()))
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"config must be a mapping of JSON values, not {given!r}.") from None


@attrs.frozen
class UMBridgeOracle:
    """A model on a UM-Bridge server (protocol 1.0).

    The inputs, in order, fill the model's input vectors, and its output vectors are joined. The
    vectors hold only numbers, so an input with text among its labels goes in `config` instead,
    under its own name.

    Parameters
    ----------
    url, name : str
        The server's address, and the model's name there. In a mapping or a study file, where
        ``name`` is the oracle's own, the model's is written ``model``.
    config : mapping
        Sent with every request.
    seed_key : str or None
        The entry of `config` that carries each run's seed. None or "" sends none.
    output_names : list of str, optional
        A name for each output vector, of which one with several numbers is a curve; or a name for
        each number.
    gradients : bool or list of str
        Whether to ask for each run's derivatives by every input, or by those listed. That takes a
        ``Gradient`` request, with the run's seed, for each output that is no curve and each input
        vector.
    timeout : float or None
        The seconds allowed for one run, an hour by default, not counting its wait behind other
        runs from this machine. The protocol cannot stop a run, so the server may go on with it.
    retries : int
        How often a failed run is made again, with a new seed and at the budget's cost.
    """

    url: str = attrs.field(converter=_address)
    name: str = "forward"
    config: Mapping[str, Any] = attrs.field(
        factory=dict, kw_only=True, converter=_config, hash=False
    )
    seed_key: str | None = attrs.field(default="seed", kw_only=True)
    output_names: tuple[str, ...] = attrs.field(default=(), kw_only=True, converter=texts)
    gradients: bool | tuple[str, ...] = gradients_option()
    timeout: float | None = timeout_option(3600)
    retries: int = count_option("retries", default=0, minimum=0)

    batch_size: ClassVar[int] = 1
    external: ClassVar[bool] = True

    __getattr__ = later_options(output_names=(), gradients=False)

    def run(self, batch: Batch) -> Outcome:
        assert len(batch) == 1
        numbers, config = self._inputs(batch)
        input_sizes, output_sizes = self._sizes(config)
        if sum(input_sizes) != len(numbers):
            raise InputError(
                f"The model {self.name!r} takes {sum(input_sizes)} numbers (vectors of sizes "
                f"{input_sizes}), but the study has {len(numbers)} inputs that are numbers. Give "
                "one input for each number, in order; a plain number is a constant input."
            )
        names, point = self._column_names(output_sizes), iter(numbers.values())
        vectors = [list(islice(point, size)) for size in input_sizes]
        seed = {self.seed_key: int(batch.seeds[0])} if self.seed_key else {}
        request = {"name": self.name, "input": vectors, "config": config | seed}
        try:
            output = self._evaluate(request)
            if (sizes := [len(vector) for vector in output]) != output_sizes:
                return failure(1, f"the server sent outputs of sizes {sizes}, not {output_sizes}")
            values = [np.nan if x is None else float(x) for vector in output for x in vector]
        except NoAnswer as error:
            return failure(1, str(error))
        except (TypeError, ValueError):
            return failure(1, f"the server's output is not vectors of numbers: {output!r:.200}")
        wanted = chosen_inputs(self.gradients, list(numbers))
        table = self._jacobian(request, output_sizes, names, np.isin(list(numbers), wanted))
        gradients = {
            name: row[None] for name, row in zip(numbers, table.T, strict=True) if name in wanted
        }
        return Outcome([values], names=names, gradients=gradients)

    def _jacobian(self, request: Any, sizes: list[int], names: list[str], wanted: Bools) -> Floats:
        """Shape (outputs, inputs). It is NaN where a request fails, as the value still counts."""
        table = np.full((sum(sizes), len(wanted)), np.nan)
        owners = np.repeat(range(len(request["input"])), list(map(len, request["input"])))
        places = [(vector, entry) for vector, size in enumerate(sizes) for entry in range(size)]
        lengths = Counter(names)
        for owner, (row, (vector, entry)) in product(np.unique(owners[wanted]), enumerate(places)):
            if not names or lengths[names[row]] == 1:
                sens = np.eye(1, sizes[vector], entry)[0].tolist()
                asked = request | {"outWrt": vector, "inWrt": int(owner), "sens": sens}
                with suppress(NoAnswer, TypeError, ValueError):
                    found = np.array(self._patiently("Gradient", asked, "output"), dtype=float)
                    table[row, owners == owner] = found.reshape(np.sum(owners == owner))
        return table

    def _inputs(self, batch: Batch) -> tuple[dict[str, float], dict[str, Any]]:
        """By name, the numbers for the input vectors; and the config."""
        numbers, config = {}, dict(self.config)
        for (name, value), labels in zip(batch.row(0).items(), batch.labels, strict=True):
            if not any(isinstance(label, str) for label in labels or ()):
                numbers[name] = int(value) if isinstance(value, bool) else value
            elif name in config or name == self.seed_key:
                raise InputError(f"The input {name!r} goes in config, which has that key already.")
            else:
                config[name] = value
        return numbers, config

    def _column_names(self, sizes: list[int]) -> list[str]:
        names = self.output_names
        if len(set(names)) < len(names) or len(names) not in (0, len(sizes), sum(sizes)):
            raise InputError(
                f"output_names is {list(names)}, but the model {self.name!r} has output vectors of "
                f"sizes {sizes}. Give a distinct name for each vector, or for each number."
            )
        return np.repeat(names, sizes if len(names) == len(sizes) else 1).tolist()

    @cached_property
    def _known(self) -> _Known:
        return _Known()

    def _evaluate(self, request: Any) -> Any:
        """An outage fails no run: it is waited out, or stops the study."""
        drops = 0
        while True:
            try:
                output = self._patiently("Evaluate", request, "output")
            except Dropped:
                self._patiently("Info", None, "models")
                if (drops := drops + 1) == _MAX_DROPS:
                    raise
            else:
                self._known.answered = request
                return output

    def _probe(self) -> bool:
        """Repeat a run that has worked, to see whether the server is free. False if none has."""
        if self._known.answered is not None:
            with suppress(Unreachable):
                url = f"{self.url}/Evaluate"
                Request(url, self._known.answered, self.timeout, queued=True).leave()
        return self._known.answered is not None

    def _sizes(self, config: dict[str, Any]) -> tuple[list[int], list[int]]:
        if (key := json.dumps(config)) not in self._known.sizes:
            request = {"name": self.name, "config": config}
            if self.name not in (models := self._patiently("Info", None, "models")):
                raise InputError(
                    f"{self.url} has no model named {self.name!r}. {suggest(self.name, models)}"
                )
            if self.gradients and not self._patiently("ModelInfo", request, "support").get(
                "Gradient"
            ):
                raise InputError(
                    f"The model {self.name!r} does not support Gradient. Leave gradients out."
                )
            inputs = self._patiently("InputSizes", request, "inputSizes")
            self._known.sizes[key] = inputs, self._patiently("OutputSizes", request, "outputSizes")
        return self._known.sizes[key]

    def _patiently(self, endpoint: str, request: Any, entry: str) -> Any:
        """Ask until the server takes the request. Only a run's own fault stays a `NoAnswer`."""
        is_run, deadline = endpoint in ("Evaluate", "Gradient"), None
        while True:
            try:
                return self._ask(endpoint, request, entry, is_run=is_run)
            except NoAnswer as error:
                if is_run and not isinstance(error, TurnedAway | Stuck):
                    raise
                deadline = deadline or time.monotonic() + _RESTART_SECONDS
                never_met = isinstance(error, Unreachable) and not self._known.sizes
                passing = isinstance(error, TurnedAway | Dropped) and not never_met
                if not passing or time.monotonic() >= deadline:
                    raise self._outage(error) from None
                time.sleep(_RETRY_SECONDS)

    def _outage(self, error: NoAnswer) -> SimulatorError:
        if isinstance(error, TimedOut):
            text = f"The UM-Bridge server at {self.url} {error}. If it is slow, raise timeout."
        elif self._known.sizes:
            text = (
                f"The UM-Bridge server at {self.url} takes no more runs: {error}. Start it again."
            )
        else:
            text = f"No UM-Bridge server answers at {self.url}: {error}. Start it, or mend the url."
        return SimulatorError(text)

    def _ask(self, endpoint: str, request: Any, entry: str, *, is_run: bool) -> Any:
        timeout = self.timeout and max(self.timeout, 0 if is_run else _HANDSHAKE_SECONDS)
        sent = Request(f"{self.url}/{endpoint}", request, timeout, queued=is_run)
        status, text = sent.reply(self._probe)
        with suppress(ValueError, RecursionError):
            reply = json.loads(_NOT_FINITE.sub(lambda x: "NaN" if x[1] else "Infinity", text))
            if status == 200 and isinstance(reply, dict) and entry in reply:
                return reply[entry]
        raise NoAnswer(described(status, text))


def umbridge_oracle(
    url: str,
    model: str = "forward",
    *,
    config: Mapping[str, Any] | None = None,
    seed_key: str | None = "seed",
    output_names: Sequence[str] = (),
    gradients: bool | tuple[str, ...] = False,
    timeout: float | None = 3600,
    retries: int = 0,
) -> UMBridgeOracle:
    """A model on a UM-Bridge server."""
    return UMBridgeOracle(
        url,
        model,
        config=config or {},
        seed_key=seed_key,
        output_names=output_names,
        gradients=gradients,
        timeout=timeout,
        retries=retries,
    )
