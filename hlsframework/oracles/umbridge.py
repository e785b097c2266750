"""The ``umbridge`` oracle."""

import json
import re
import time
from collections.abc import Mapping
from functools import cached_property
from itertools import islice
from typing import Any, ClassVar
from urllib.parse import urlsplit

import attrs

from hlsframework._errors import InputError, SimulatorError, suggest
from hlsframework.contracts import Batch, Outcome
from hlsframework.contracts.batch import failure
from hlsframework.oracles.options import count_option, timeout_option

_MAX_REPLY_BYTES = 2**24
_HANDSHAKE_SECONDS = _RESTART_SECONDS = 30
# The reference server writes Python's spelling of these, which no JSON reader takes.
_NOT_FINITE = re.compile(r"(?<=[\[,])\s*-?(?:nan|inf)\s*(?=[\],])")


class _NoAnswer(Exception):
    """A request gave no usable reply, for the reason in the message."""


class _Unreachable(_NoAnswer):
    """The request was never sent."""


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

    The inputs, in order, fill the model's input vectors, and its output vectors are joined.

    Parameters
    ----------
    url, name : str
        The server's address, and the model's name there. In a mapping or a study file, where
        ``name`` is the oracle's own, the model's is written ``model``.
    config : mapping
        Sent with every request.
    seed_key : str or None
        The entry of `config` that carries each run's seed. None or "" sends none.
    timeout : float or None
        The seconds to wait for one run; an hour by default. The protocol cannot stop a run, so
        the server may go on with it.
    retries : int
        How often a failed run is made again, with a new seed and at the budget's cost.
    """

    url: str = attrs.field(converter=_address)
    name: str = "forward"
    config: Mapping[str, Any] = attrs.field(
        factory=dict, kw_only=True, converter=_config, hash=False
    )
    seed_key: str | None = attrs.field(default="seed", kw_only=True)
    timeout: float | None = timeout_option(3600)
    retries: int = count_option("retries", default=0, minimum=0)

    batch_size: ClassVar[int] = 1
    external: ClassVar[bool] = True

    def run(self, batch: Batch) -> Outcome:
        assert len(batch) == 1
        input_sizes, output_sizes = self._sizes
        if sum(input_sizes) != len(batch.names):
            raise InputError(
                f"The model {self.name!r} takes {sum(input_sizes)} numbers (vectors of sizes "
                f"{input_sizes}), but the study has {len(batch.names)} inputs. Give one input "
                "for each number, in order; a plain number is a constant input."
            )
        point = iter(batch.row(0).values())
        vectors = [list(islice(point, size)) for size in input_sizes]
        seed = {self.seed_key: int(batch.seeds[0])} if self.seed_key else {}
        try:
            request = {"name": self.name, "input": vectors, "config": {**self.config, **seed}}
            output = self._evaluate(request)
            if (sizes := [len(vector) for vector in output]) != output_sizes:
                return failure(1, f"the server sent outputs of sizes {sizes}, not {output_sizes}")
            return Outcome([[float(value) for vector in output for value in vector]])
        except _NoAnswer as error:
            return failure(1, str(error))
        except (TypeError, ValueError):
            return failure(1, f"the server's output is not vectors of numbers: {output!r:.200}")

    def _evaluate(self, request: Any) -> Any:
        """A server that is down has made no run: wait for its restart, or stop the study."""
        deadline = time.monotonic() + _RESTART_SECONDS
        while True:
            try:
                return self._ask("Evaluate", request, "output", self.timeout)
            except _Unreachable as error:
                if time.monotonic() > deadline:
                    raise SimulatorError(
                        f"The UM-Bridge server at {self.url} has not answered for "
                        f"{_RESTART_SECONDS:g} s: {error}. Start it again."
                    ) from None
                time.sleep(0.25)

    @cached_property
    def _sizes(self) -> tuple[list[int], list[int]]:
        request = {"name": self.name, "config": self.config}
        try:
            models = self._ask("Info", None, "models", _HANDSHAKE_SECONDS)
            if self.name not in models:
                raise InputError(
                    f"{self.url} has no model named {self.name!r}. {suggest(self.name, models)}"
                )
            inputs = self._ask("InputSizes", request, "inputSizes", _HANDSHAKE_SECONDS)
            return inputs, self._ask("OutputSizes", request, "outputSizes", _HANDSHAKE_SECONDS)
        except _NoAnswer as error:
            raise SimulatorError(
                f"No UM-Bridge server answers at {self.url}: {error}. Start it, or mend the url."
            ) from None

    def _ask(self, endpoint: str, request: Any, entry: str, timeout: float | None) -> Any:
        status, text = _exchange(f"{self.url}/{endpoint}", request, timeout)
        try:
            reply = json.loads(_NOT_FINITE.sub("NaN", text))
        except ValueError:
            reply = None
        if status == 200 and isinstance(reply, dict) and entry in reply:
            return reply[entry]
        raise _NoAnswer(f"the server answered HTTP {status}: {' '.join(text.split())[:300]}")


def umbridge_oracle(
    url: str,
    model: str = "forward",
    *,
    config: Mapping[str, Any] | None = None,
    seed_key: str | None = "seed",
    timeout: float | None = 3600,
    retries: int = 0,
) -> UMBridgeOracle:
    """A model on a UM-Bridge server."""
    return UMBridgeOracle(
        url, model, config=config or {}, seed_key=seed_key, timeout=timeout, retries=retries
    )


def _exchange(url: str, request: Any, timeout: float | None) -> tuple[int, str]:
    """One request, straight to the server: no proxy is used and no redirect is followed."""
    import http.client

    parts, began = urlsplit(url), time.monotonic()
    kind = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
    method, body = ("GET", None) if request is None else ("POST", json.dumps(request).encode())
    try:
        connection = kind(parts.netloc, timeout=timeout)
        connection.connect()
    except (OSError, http.client.HTTPException) as error:
        raise _Unreachable(f"{type(error).__name__}: {error}") from None
    try:
        connection.request(method, parts.path, body, {"Content-Type": "application/json"})
        with connection.getresponse() as response:
            content = b""
            while len(content) < _MAX_REPLY_BYTES and (piece := response.read1(2**16)):
                content += piece
                if timeout is not None and time.monotonic() - began > timeout:
                    raise TimeoutError
            return response.status, content.decode(errors="replace")
    except TimeoutError:
        raise _NoAnswer(f"timed out after {timeout or time.monotonic() - began:g} s") from None
    except (OSError, http.client.HTTPException) as error:
        raise _NoAnswer(f"{type(error).__name__}: {error}") from None
    finally:
        connection.close()
