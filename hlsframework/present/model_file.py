"""The model file. Its format is described in docs/model-file.md."""

import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from hlsframework._arrays import State
from hlsframework._errors import HLSError, InputError, PluginError
from hlsframework.contracts import Predictor, RestoreContext, Space
from hlsframework.inputs import restore_inputs
from hlsframework.models.calibrated import Calibrated
from hlsframework.models.expansion import Expansion
from hlsframework.models.record import Design, FittedModel, OutputModel
from hlsframework.models.report import Failure, Report
from hlsframework.models.saved import restored, restorer, space_state
from hlsframework.present.archive import decode, read_document, write_archive

FORMAT, VERSION = "hlsframework-model", 2
_CHECK_POINTS = 5  # few, since a random subspace runs the simulator to predict
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, MemoryError, RuntimeError)
_NONSENSE = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)


def save(model: FittedModel, path: str | os.PathLike[str]) -> None:
    target, space = _path(path), model.space
    points = model.design.points[:: -(-len(model.design.points) // _CHECK_POINTS)]
    design, report = attrs.asdict(model.design), attrs.asdict(model.report)
    for key in ("means", "variances"):
        design[key] = design[key].reshape(len(model.design.points), -1)
    state: State = {
        "format": FORMAT,
        "version": VERSION,
        "inputs": model.inputs.state(),
        "space": space_state(space),
        "output_names": report.pop("output_names"),
        "outputs": [_output_state(output) for output in model.outputs],
        "design": design,
        "report": report,
        "check": {"points": points, "predictions": model.value(points)},
    }
    restorer("basis", state["space"].get("basis"))  # a file that could never be loaded is no use
    try:
        write_archive(Path(os.path.realpath(target)), state)
    except OSError as error:
        raise InputError(
            f"The model cannot be written to {str(target)!r}: {error.strerror}. Choose a file in "
            "a folder that exists and is writable."
        ) from error
    except TypeError as error:
        raise PluginError(f"{type(space).__qualname__}.state() cannot be saved: {error}.") from None


def read(path: str | os.PathLike[str], field: Any) -> FittedModel:
    source = _path(path)
    try:
        file = source.open("rb")
    except OSError as error:
        raise InputError(f"The model {str(source)!r} cannot be read: {error.strerror}.") from None
    with file, _damage_explained(source), zipfile.ZipFile(file) as archive:
        document = read_document(archive)
        _check_version(document, source)
        state = decode(document, archive)
        inputs = restore_inputs(state["inputs"])
    with _damage_explained(source, field):
        context = RestoreContext(state=state["space"], inputs=inputs, field=field)
        model = _model(state, context, restored("basis", state["space"], context))
        _check_shapes(model)
        _check_predictions(model, state["check"], source)
    return model


def _path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A model file is given by its path, such as 'model.hls', not {path!r}.")
    return Path(path).expanduser()


@contextmanager
def _damage_explained(source: Path, field: Any = None) -> Iterator[None]:
    try:
        yield
    except HLSError:
        raise
    except (*_UNREADABLE, *_NONSENSE) as error:
        cause = f"{type(error).__name__}: {error}"
        if field is not None:
            raise InputError(
                f"{str(source)!r} cannot be loaded with this field ({cause}). Give the one that "
                "the model was fitted with; if it is, the file is damaged."
            ) from error
        raise InputError(
            f"{str(source)!r} is not a model file, or it is damaged or cut short ({cause}). Copy "
            "it again, or save the model again."
        ) from error


def _check_version(document: State, source: Path) -> None:
    version = document["version"]
    if document["format"] != FORMAT or type(version) is not int or version < 1:
        raise ValueError(f"it is marked {document['format']!r}, version {version!r}")
    if version > VERSION:
        raise InputError(
            f"{str(source)!r} is a model file of version {version}, and this release reads up to "
            f"version {VERSION}. Upgrade hlsframework."
        )


def _model(state: State, context: RestoreContext, space: Space) -> FittedModel:
    report = state["report"]
    sequences = {
        "failures": tuple(_built(Failure, failure) for failure in report["failures"]),
        "history": tuple((runs, tuple(errors)) for runs, errors in report["history"]),
        "blend": tuple(report.get("blend", ())),
        "warnings": tuple(report["warnings"]),
        "output_names": state["output_names"],
    }
    return FittedModel(
        inputs=context.inputs,
        design=_built(Design, state["design"]),
        report=_built(Report, report | sequences),
        space=space,
        outputs=tuple(_output(output, context, space) for output in state["outputs"]),
    )


def _output_state(output: OutputModel) -> State:
    fit = output.predictor
    state = fit.arrays() if isinstance(fit, Expansion) else {"predictor": fit.state()}
    rest = {"lower": output.lower, "upper": output.upper, "held_out": output.held_out}
    return state | {"noise": output.noise.state()} | rest


def _output(state: State, context: RestoreContext, space: Space) -> OutputModel:
    predictor: Predictor
    if "predictor" in state:
        predictor = Calibrated.restore(attrs.evolve(context, state=state["predictor"]))
    else:
        predictor = Expansion.from_arrays(state, context.inputs, space)
    return OutputModel(
        predictor=predictor,
        noise=restored("noise", {"noise": "auto"} | state["noise"], context),
        lower=state["lower"],
        upper=state["upper"],
        held_out=state.get("held_out"),
    )


def _built(kind: Any, state: State) -> Any:
    """Keys that a later release has added within this version of the format are passed over."""
    return kind(**{key: state[key] for key in attrs.fields_dict(kind) if key in state})


def _check_shapes(model: FittedModel) -> None:
    design, count = model.design, len(model.outputs)
    m, per_output = len(design.points), (count,) if count > 1 else ()
    expected: list[tuple[str, Any, tuple[int, ...]]] = [
        ("points", design.points, (m, model.inputs.dimension)),
        ("weights", design.weights, (m,)),
        ("counts", design.counts, (m,)),
        ("means", design.means, (m, *per_output)),
        ("variances", design.variances, (m, *per_output)),
        ("output_names", model.output_names, (count,)),
        ("rmse", model.report.rmse, per_output),
    ]
    for whole in model.outputs:
        if not isinstance(output := whole.predictor, Expansion):
            continue
        n = len(output.terms)
        expected += [
            ("coefficients", output.coefficients, (n,)),
            ("covariance", output.covariance, (n, n)),
            ("fit_weights", output.fit_weights, (m,)),
            ("prior_variance", output.prior_variance, (n,) if output.shrunk else ()),
            ("misfit", float(output.misfit), ()),
            ("noise", whole.noise_std(design.points[:1]), (1,)),
        ]
    for name, value, shape in expected:
        if np.shape(value) != shape:
            raise ValueError(f"{name} has shape {np.shape(value)}, not {shape}")


def _check_predictions(model: FittedModel, check: State, source: Path) -> None:
    """Catch functions or plugins that have changed since the model was saved."""
    saved = check["predictions"]
    tolerance = 1e-6 * np.ptp(saved, axis=0) + 1e-9 * np.abs(saved).max(axis=0)
    difference = np.abs(model.value(check["points"]) - saved)
    if not (difference <= tolerance).all():
        raise InputError(
            f"{str(source)!r} no longer predicts what it did when it was saved: it is off by "
            f"{difference.max():.3g}. Give the same field or functions, and the same release of "
            "any plugin, that it was fitted with."
        )
