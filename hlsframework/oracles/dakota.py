"""The ``dakota`` oracle."""

import os
import re
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, ClassVar

import attrs
import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import InputError
from hlsframework.contracts import Batch, Outcome
from hlsframework.contracts.given_gradients import chosen_inputs
from hlsframework.execution.processes import exit_described
from hlsframework.oracles.numerals import Entries, is_numeral, number, outcome_of
from hlsframework.oracles.options import check_seed_is_free, count_option, texts
from hlsframework.oracles.program import Program, inner_name


@attrs.frozen
class DakotaOracle(Program):
    """An analysis driver written for Dakota's fork interface, with the standard file formats.

    It is started as ``command parameters_file results_file`` in a new, private folder. As in
    Dakota, a run fails if the results begin with ``fail``, are missing or have the wrong count,
    or if the driver is killed or exits with 255; any other exit status is ignored.

    A category is a string variable, or a number if its label is one; a boolean is 0 or 1.

    Parameters
    ----------
    command : list of str
        The driver and its own arguments, in which ``{PARAMETERS}``, ``{RESULTS}``, ``{seed}``,
        ``{run}`` and ``{folder}`` are filled in.
    n_outputs : int
        The number of response functions.
    responses : list of str, optional
        Their labels, in place of `n_outputs`. Results that have these labels are matched by them.
        Without `responses`, the results' own labels name the outputs.
    gradients : bool or list of str
        Whether to ask for each response's gradient by every real input, or by those listed. The
        active set vector is then 3, and those inputs are the derivative variables.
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
        labels = self.responses or [f"response_fn_{n + 1}" for n in range(count)]
        variables = batch.row(0) | ({self.seed_variable: seed} if self.seed_variable else {})
        categories = {
            name: each for name, each in zip(batch.names, batch.labels, strict=True) if each
        }
        _check_words([*variables, *labels, *(str(x) for each in categories.values() for x in each)])
        reals = [
            name for name, x in variables.items() if type(x) is float and name not in categories
        ]
        asked = [name for name in reals if name in chosen_inputs(self.gradients, batch.names)]
        text = self._parameters(variables, asked or reals, labels, int(batch.ids[0]))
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
            results = _results(text := finished.read(here / self.results_file), len(labels))
            outcome = outcome_of(self._matched(results, labels))
            if asked:
                outcome = attrs.evolve(outcome, gradients=_gradients(text, len(labels), asked))
        except ValueError as error:
            raise finished.failed(str(error)) from None
        messages = {row: finished.explain(reason) for row, reason in outcome.messages.items()}
        return attrs.evolve(outcome, messages=messages)

    def _matched(self, results: list[tuple[str, str]], labels: Sequence[str]) -> Entries:
        """By label if the results use those asked for. Else, as Dakota does, by their order."""
        own, names = [label for label, _ in results], self.responses or [""] * len(labels)
        distinct = len(set(own)) == len(own)
        if results and distinct and set(own) <= set(labels):
            found = dict(results)
            return [
                (name, [found.get(label, "")]) for name, label in zip(names, labels, strict=True)
            ]
        if len(results) != len(labels):
            count = f"{len(results)}{' or more' if len(results) > len(labels) + 1 else ''}"
            raise ValueError(f"the results file has {count} values, but n_outputs is {len(labels)}")
        if any(label in labels and label != due for label, due in zip(own, labels, strict=True)):
            raise ValueError(
                f"the results are labelled {own!r:.200}, which is neither the labels nor the order "
                f"of {list(labels)!r:.200}"
            )
        names = own if distinct and not self.responses else names
        return [(name, [word]) for name, (_, word) in zip(names, results, strict=True)]

    def _parameters(
        self, variables: Mapping[str, Any], reals: Sequence[str], labels: Sequence[str], run: int
    ) -> str:
        places = [(n, name) for n, name in enumerate(variables, 1) if name in reals]
        driver = Path(self.command[0]).name
        pairs = [
            (len(variables), "variables"),
            *((_written(x), name) for name, x in variables.items()),
            (len(labels), "functions"),
            *(
                (3 if self.gradients else 1, f"ASV_{n}:{label}")
                for n, label in enumerate(labels, 1)
            ),
            (len(reals), "derivative_variables"),
            *((place, f"DVV_{n}:{name}") for n, (place, name) in enumerate(places, 1)),
            (len(self.analysis_components), "analysis_components"),
            *((text, f"AC_{n}:{driver}") for n, text in enumerate(self.analysis_components, 1)),
            (run + 1, "eval_id"),
            (0, "metadata"),
        ]
        return "".join(f" {value:>42} {tag}\n" for value, tag in pairs)


def _check_words(words: Sequence[str]) -> None:
    for word in words:
        if word.split() != [word]:
            raise InputError(f"Dakota's files cannot hold the name {word!r}. Remove its spaces.")


def _written(value: Any) -> str:
    if isinstance(value, float):  # one digit more than Dakota writes, to arrive bit for bit
        return f"{value:.16e}"
    return str(int(value) if isinstance(value, bool) else value)


def _results(text: str, count: int) -> list[tuple[str, str]]:
    """Each function's label, which may be empty, and its value, up to two more than `count`.

    They end where the derivatives begin, in brackets.
    """
    if text.lstrip()[:4].lower() == "fail":
        raise ValueError(f"the driver reported a failure: {text.strip()[:200]}")
    results: list[tuple[str, str]] = []
    for word in (match[0] for match in re.finditer(r"\S+", text)):
        if word[0] == "[" or len(results) > count + 1:
            break
        if is_numeral(word):
            results.append(("", word))
        elif results and not results[-1][0]:
            results[-1] = word, results[-1][1]
        else:
            raise ValueError(f"the results file has {word[:80]!r} where a value should be")
    return results


def _gradients(text: str, count: int, inputs: Sequence[str]) -> dict[str, Floats]:
    """Those of the `count` functions, in order. Each stands in brackets, and a Hessian in two."""
    found = re.finditer(r"(?<!\[)\[([^\[\]]*+)\](?!\])", text)
    rows = [match[1].split(maxsplit=len(inputs)) for match in islice(found, count + 1)]
    if len(rows) != count or any(len(row) != len(inputs) for row in rows):
        raise ValueError(
            f"the results file lacks the gradients that were asked for: {count} in brackets, of "
            f"{len(inputs)} numbers each"
        )
    if wrong := [word for row in rows for word in row if not is_numeral(word)]:
        raise ValueError(f"the results file has {wrong[0][:80]!r} where a derivative should be")
    table = np.array([list(map(number, row)) for row in rows])
    return {name: column[None] for name, column in zip(inputs, table.T, strict=True)}
