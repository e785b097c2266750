"""The ``dakota`` oracle."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import ClassVar

import attrs

from hlsframework._errors import InputError
from hlsframework.contracts import Batch, Outcome
from hlsframework.execution.processes import exit_described
from hlsframework.oracles import outputs
from hlsframework.oracles.options import check_seed_is_free, count_option, texts
from hlsframework.oracles.program import Program, inner_name


@attrs.frozen
class DakotaOracle(Program):
    """An analysis driver written for Dakota's fork interface, with the standard file formats.

    It is started as ``command parameters_file results_file`` in a new, private folder. As in
    Dakota, a run fails if the results begin with ``fail``, are missing or have the wrong count,
    or if the driver is killed or exits with 255; any other exit status is ignored.

    Parameters
    ----------
    command : list of str
        The driver and its own arguments, in which ``{PARAMETERS}``, ``{RESULTS}``, ``{seed}``,
        ``{run}`` and ``{folder}`` are filled in.
    n_outputs : int
        The number of response functions.
    responses : list of str, optional
        Their labels, in place of `n_outputs`, for a driver that looks them up by name.
    seed_variable : str, optional
        The name of a further, last variable that holds the run's seed. The format has no field
        for it, so by default it is only in the environment, as ``HLS_SEED``.
    parameters_file, results_file : str
    analysis_components : list of str
    verbatim : bool
        Whether to leave the two file names off the command.
    files, env, folder, workdir, timeout, retries
        As for `CommandOracle`. `folder` is put on the PATH.
    """

    n_outputs: int | None = count_option("n_outputs", default=None, minimum=1)
    responses: tuple[str, ...] = attrs.field(default=(), kw_only=True, converter=texts)
    seed_variable: str | None = attrs.field(default=None, kw_only=True)
    parameters_file: str = attrs.field(default="params.in", kw_only=True, converter=inner_name)
    results_file: str = attrs.field(default="results.out", kw_only=True, converter=inner_name)
    analysis_components: tuple[str, ...] = attrs.field(default=(), kw_only=True, converter=texts)
    verbatim: bool = attrs.field(default=False, kw_only=True)

    batch_size: ClassVar[int] = 1

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.responses and self.n_outputs not in (None, len(self.responses)):
            raise InputError(f"n_outputs is not the count of {self.responses}. Leave it out.")

    @property
    def output_names(self) -> tuple[str, ...]:
        """The labels of the responses, if they were given."""
        return self.responses

    def run(self, batch: Batch) -> Outcome:
        check_seed_is_free(batch, self.seed_variable)
        return self._in_own_folder(batch, self._call)

    def _private(self) -> set[str]:
        return {self.parameters_file, self.results_file}

    def _call(self, batch: Batch, here: Path) -> Outcome:
        assert len(batch) == 1
        seed, count = int(batch.seeds[0]), self.n_outputs or 1
        labels = self.responses or [f"response_fn_{number + 1}" for number in range(count)]
        variables = batch.row(0) | ({self.seed_variable: seed} if self.seed_variable else {})
        text = self._parameters(variables, labels, int(batch.ids[0]))
        (here / self.parameters_file).write_text(text, encoding="utf-8")
        names = {"PARAMETERS": self.parameters_file, "RESULTS": self.results_file}
        env = {f"DAKOTA_{kind}_FILE": name for kind, name in names.items()}
        path = self.env.get("PATH", os.environ.get("PATH", os.defpath))
        env["PATH"] = os.pathsep.join([".", str(self.folder), path])
        values = {**names, "seed": seed, "run": int(batch.ids[0]), "folder": self.folder}
        more = [] if self.verbatim else list(names.values())
        finished = self._execute(here, values, more=more, env=env)
        if finished.status < 0 or finished.status == 255:
            raise finished.failed(f"the driver {exit_described(finished.status)}")
        try:
            return Outcome([_results(finished.read(here / self.results_file), len(labels))])
        except ValueError as error:
            raise finished.failed(str(error)) from None

    def _parameters(self, variables: Mapping[str, float], labels: Sequence[str], run: int) -> str:
        for name in (*variables, *labels):
            if name.split() != [name]:
                raise InputError(
                    f"Dakota's files cannot hold the name {name!r}. Remove its spaces."
                )
        reals = [(n, name) for n, name in enumerate(variables, 1) if type(variables[name]) is float]
        driver = Path(self.command[0]).name
        pairs = [
            (len(variables), "variables"),
            # One digit more than Dakota writes, so that every double arrives bit for bit.
            *((f"{x:.16e}" if type(x) is float else x, name) for name, x in variables.items()),
            (len(labels), "functions"),
            *((1, f"ASV_{n}:{label}") for n, label in enumerate(labels, 1)),
            (len(reals), "derivative_variables"),
            *((place, f"DVV_{n}:{name}") for n, (place, name) in enumerate(reals, 1)),
            (len(self.analysis_components), "analysis_components"),
            *((text, f"AC_{n}:{driver}") for n, text in enumerate(self.analysis_components, 1)),
            (run + 1, "eval_id"),
            (0, "metadata"),
        ]
        return "".join(f" {value:>42} {tag}\n" for value, tag in pairs)


def _results(text: str, count: int) -> list[float]:
    """The function values, each of which may have a label. Derivatives in brackets are skipped."""
    if text.lstrip().lower().startswith("fail"):
        raise ValueError(f"the driver reported a failure: {text.strip()[:200]}")
    words = text.split()
    words = words[: next((n for n, word in enumerate(words) if word[0] == "["), len(words))]
    numeric = list(map(outputs.is_number, words))
    for word, is_value, follows_value in zip(words, numeric, [False, *numeric], strict=False):
        if not (is_value or follows_value):
            raise ValueError(f"the results file has {word[:80]!r} where a value should be")
    if sum(numeric) != count:
        raise ValueError(f"the results file has {sum(numeric)} values, but n_outputs is {count}")
    return [outputs.number(word) for word in filter(outputs.is_number, words)]
