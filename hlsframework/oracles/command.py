"""The ``command`` oracle."""

import csv
import io
import re
import warnings
from itertools import islice
from pathlib import Path
from typing import Any

import attrs

from hlsframework._errors import HLSWarning, InputError
from hlsframework.contracts import Batch, Outcome
from hlsframework.contracts.batch import failure
from hlsframework.contracts.given_gradients import chosen_inputs, with_trailing_gradients
from hlsframework.contracts.outcomes import joined
from hlsframework.execution.processes import exit_described
from hlsframework.oracles import outputs
from hlsframework.oracles.launch import Finished
from hlsframework.oracles.options import check_seed_is_free, count_option, texts
from hlsframework.oracles.placeholders import fill, unused
from hlsframework.oracles.program import Program, inner_name

_TABLE = "runs.csv"
_LINE = r"\S[^\r\n]*"


@attrs.frozen
class CommandOracle(Program):
    """Any program, started with no shell in a new, private folder for each call.

    In `command`, `stdin`, `env` and the template, ``{name}`` stands for an input, ``{name:10.4f}``
    for it in a format, ``{seed}`` for the run's seed, ``{run}`` for its number and ``{folder}`` for
    `folder`. By default the outputs are the numbers that end standard output, which a JSON
    object, lines such as ``name = value`` or a CSV header can name. A run fails if the exit status
    is not 0, or its outputs cannot be read.

    Parameters
    ----------
    command : list of str
        The program and its arguments. A word that names a file in `folder` becomes its path.
    stdin : str, optional
        Text for standard input.
    template, input_file : str, optional
        A file that is filled in and written to the run's folder as `input_file`, by default
        under its own name less ``.template`` or ``.tmpl``.
    output_file : str, optional
        The file in the run's folder to read in place of standard output.
    pattern : str, optional
        A regular expression. The groups of its last match are the outputs, and can name them.
    keys : list of str, optional
        The named outputs to take: entries of JSON, such as ``"queue.wait"``, named lines, or the
        columns under a header.
    n_outputs : int, optional
        A run that gives any other count of outputs fails. By default, that of most runs.
    gradients : bool or list of str
        Whether the outputs are followed by their derivatives by every input, or by those listed:
        all of the first output's, then the next's. `keys` and `pattern` take them too, and
        `n_outputs` does not count them.
    batch_size : int
        Above 1, a call makes up to this many runs. They arrive as CSV, with a column for each
        input and then ``seed``, both on standard input and in the file ``{runs}``. The program
        gives one line for each, in order, or one match of `pattern`.
    files : list of str
        Files and folders to copy into each run's folder, or patterns such as ``"case/*"``.
    env : mapping
        Further environment variables. ``HLS_SEED`` holds the call's first seed.
    folder : path, optional
        What relative paths start from: by default the current folder, or the study file's.
    workdir : path, optional
        Where to make the runs' folders. Those of failed runs are then kept.
    timeout : float, optional
        The seconds allowed for one call, after which its whole process tree is killed.
    retries : int
        How often a failed run is made again, with a new seed and at the budget's cost.
    """

    stdin: str | None = attrs.field(default=None, kw_only=True)
    template: str | None = attrs.field(default=None, kw_only=True)
    input_file: str | None = attrs.field(default=None, kw_only=True, converter=inner_name)
    output_file: str | None = attrs.field(default=None, kw_only=True, converter=inner_name)
    pattern: str | None = attrs.field(default=None, kw_only=True)
    keys: tuple[str, ...] = attrs.field(default=(), kw_only=True, converter=texts)
    n_outputs: int | None = count_option("n_outputs", default=None, minimum=1)
    batch_size: int = count_option("batch_size", default=1, minimum=1)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.pattern is not None and self.keys:
            raise InputError("Give either pattern, for text, or keys, for named outputs; not both.")
        if self.batch_size > 1 and (self.stdin is not None or self.template is not None):
            raise InputError(
                "With batch_size above 1 the runs arrive as a table, so there can be no stdin or "
                "template. Read the table from standard input, or from the file {runs}."
            )
        if self.template is not None and not (self.folder / self.template).is_file():
            raise InputError(f"The template {str(self.template)!r} is not in {self.folder}.")
        if self.input_file is not None and self.template is None:
            raise InputError("input_file names the filled-in template, so give a template too.")
        if not isinstance(self.stdin, str | None):
            raise InputError(f"stdin must be text such as '{{a}} {{seed}}', not {self.stdin!r}.")
        try:
            re.compile(self.pattern or "")
        except (re.error, TypeError) as error:
            raise InputError(f"pattern is not a regular expression: {error}.") from None

    @property
    def sources(self) -> list[Path]:
        return [*super().sources, *([self.folder / self.template] if self.template else [])]

    @property
    def output_names(self) -> tuple[str, ...]:
        """The `keys`, or the names of the groups of `pattern`."""
        if self.gradients:  # each outcome has its own, without those of the derivatives
            return ()
        return self.keys or tuple(re.compile(self.pattern or "").groupindex)

    def run(self, batch: Batch) -> Outcome:
        check_seed_is_free(batch)
        return self._in_own_folder(batch, self._call)

    def _private(self) -> set[str]:
        names = (self.output_file, self._input_name(), _TABLE if self.batch_size > 1 else None)
        return {name for name in names if name}

    def _input_name(self) -> str | None:
        if self.input_file or self.template is None:
            return self.input_file
        return re.sub(r"\.(template|tmpl)(?=\.|$)", "", Path(self.template).name)

    def _call(self, batch: Batch, here: Path) -> Outcome:
        values = {"folder": self.folder, "run": int(batch.ids[0]), "seed": int(batch.seeds[0])}
        prepare = self._prepare_table if self.batch_size > 1 else self._prepare_run
        values, stdin = prepare(batch, here, values)
        finished = self._execute(here, values, stdin=stdin)
        if finished.status != 0:
            raise finished.failed(f"the program {exit_described(finished.status)}")
        text = finished.read(here / self.output_file) if self.output_file else finished.stdout
        header, parts = (
            self._split(text, len(batch), finished) if self.batch_size > 1 else ("", [text])
        )
        inputs = chosen_inputs(self.gradients, batch.names)
        width = self.n_outputs and self.n_outputs * (1 + len(inputs))
        outcome = joined([self._read(header, part) for part in parts], width)
        outcome = with_trailing_gradients(outcome, inputs)
        messages = {row: finished.explain(reason) for row, reason in outcome.messages.items()}
        return attrs.evolve(outcome, messages=messages)

    def _prepare_run(self, batch: Batch, here: Path, values: Any) -> tuple[Any, str]:
        assert len(batch) == 1
        values = values | batch.row(0)
        # Bytes that are not UTF-8, and line ends, reach the program as they are in the template.
        raw = (self.folder / self.template).read_bytes() if self.template else b""
        template = raw.decode(errors="surrogateescape")
        everything = "\n".join([*self.command, *self.env.values(), self.stdin or "", template])
        if (idle := unused(everything, batch.names, known=values)) and batch.ids[0] == 0:
            warnings.warn(
                f"The input {idle[0]!r} is never passed to the program. Write {{{idle[0]}}} in "
                "command, stdin, env or the template.",
                HLSWarning,
                stacklevel=2,
            )
        if name := self._input_name():
            (here / name).parent.mkdir(parents=True, exist_ok=True)
            (here / name).write_bytes(fill(template, values).encode(errors="surrogateescape"))
        stdin = fill(self.stdin, values).removesuffix("\n") + "\n" if self.stdin else ""
        return values, stdin

    def _prepare_table(self, batch: Batch, here: Path, values: Any) -> tuple[Any, str]:
        for name in batch.names:
            if any(f"{{{name}}}" in word for word in (*self.command, *self.env.values())):
                raise InputError(
                    f"With batch_size above 1, {{{name}}} has no single value. Read the inputs "
                    "from the table on standard input, or in the file {runs}."
                )
        table = io.StringIO()
        rows = ([*batch.row(row).values(), seed] for row, seed in enumerate(batch.seeds.tolist()))
        csv.writer(table, lineterminator="\n").writerows([[*batch.names, "seed"], *rows])
        (here / _TABLE).write_text(table.getvalue(), encoding="utf-8")
        return values | {"runs": here / _TABLE}, table.getvalue()

    def _split(self, text: str, count: int, finished: Finished) -> tuple[str, list[str]]:
        """Any header, and the part of the output for each run. A wrong count is not guessed at."""
        matches = re.finditer(self.pattern or _LINE, text, re.MULTILINE)
        parts = [match[0] for match in islice(matches, count + 2)]
        if self.pattern is None and len(parts) == count + 1 and outputs.is_header(parts[0]):
            return parts[0], parts[1:]
        if len(parts) != count:
            found = f"{len(parts)}{' or more' if len(parts) > count + 1 else ''}"
            raise finished.failed(f"the program gave {found} results for {count} runs")
        return "", parts

    def _read(self, header: str, text: str) -> Outcome:
        try:
            if self.pattern is not None:
                return outputs.matched_outputs(text, self.pattern)
            if header:
                return outputs.row_under(header, text, self.keys)
            return outputs.closing_outputs(text, self.keys)
        except ValueError as error:
            return failure(1, str(error))
