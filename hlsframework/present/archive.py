"""Nested data in one file: a zip archive of a JSON document and the arrays that it refers to."""

import io
import json
import math
import os
import uuid
import zipfile
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from hlsframework._arrays import State, read_only
from hlsframework._errors import InputError

DOCUMENT = "model.json"
MAX_BYTES = 4 * 1024**3
MAX_DOCUMENT_BYTES = 64 * 1024**2
_NUMERIC = "biuf"


def write_archive(path: Path, state: State) -> None:
    """Write `state` beside `path`, then rename it, so that no reader sees half a file."""
    arrays: dict[str, Any] = {}
    document = json.dumps(_encode(state, arrays), indent=1, allow_nan=False).encode()
    _check_size(len(document), sum(array.nbytes + 128 for array in arrays.values()))
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                with archive.open(DOCUMENT, "w") as member:
                    member.write(document)
                for name, array in arrays.items():
                    with archive.open(name, "w", force_zip64=array.nbytes > 2**30) as member:
                        np.lib.format.write_array(member, array, (1, 0), allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read_document(archive: zipfile.ZipFile) -> Any:
    """The JSON document, still encoded, once the archive is known to be of a size to unpack."""
    size = archive.getinfo(DOCUMENT).file_size
    _check_size(size, sum(member.file_size for member in archive.infolist()) - size)
    return json.loads(_read(archive, DOCUMENT))


def decode(document: Any, archive: zipfile.ZipFile) -> Any:
    """The data that was written, with lists for tuples and read-only arrays."""
    return _decode(document, cache(lambda name: _read_array(_read(archive, name))))


def as_read(state: State) -> State:
    """`state` as it would come back from a file. TypeError if no file can hold it."""
    arrays: dict[str, Any] = {}
    return _decode(_encode(state, arrays), lambda name: read_only(arrays[name]))


def _decode(value: Any, array: Callable[[str], Any]) -> Any:
    match value:
        case {"$array": name}:
            return array(name)
        case {"$float": text}:
            return float(text)
        case {"$dict": pairs}:
            return {key: _decode(item, array) for key, item in pairs}
        case dict():
            return {key: _decode(item, array) for key, item in value.items()}
        case list():
            return [_decode(item, array) for item in value]
    return value


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    match value:
        case np.ndarray() if value.dtype.kind in _NUMERIC:
            name = f"arrays/{len(arrays)}.npy"
            arrays[name] = value
            return {"$array": name}
        case np.generic() if value.dtype.kind in _NUMERIC + "U":
            return _encode(float(value) if value.dtype.kind == "f" else value.item(), arrays)
        case float() if not math.isfinite(value):
            return {"$float": str(value)}
        case None | bool() | int() | float() | str():
            return value
        case list() | tuple():
            return [_encode(item, arrays) for item in value]
        case Mapping() if all(isinstance(key, str) for key in value):
            items = {key: _encode(item, arrays) for key, item in value.items()}
            reserved = any(key.startswith("$") for key in items)
            return {"$dict": list(items.items())} if reserved else items
    raise TypeError(f"{value!r:.80} is not a JSON value or a numeric array")


def _read(archive: zipfile.ZipFile, name: str) -> bytes:
    member = archive.getinfo(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is neither stored nor deflated")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)  # a bound, should the declared size be false


def _read_array(data: bytes) -> Any:
    """A view of `data`, so that a header cannot claim more memory than the file has."""
    stream = io.BytesIO(data)
    if np.lib.format.read_magic(stream) != (1, 0):
        raise ValueError("an array is not in version 1.0 of the NPY format")
    try:
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    except (SyntaxError, TokenError) as error:
        raise ValueError("an array's header cannot be parsed") from error
    if dtype.kind not in _NUMERIC:
        raise ValueError(f"an array holds {dtype}, not numbers")
    flat = np.frombuffer(data, dtype, offset=stream.tell())
    return flat.reshape(shape, order="F" if fortran else "C")


def _check_size(document: int, arrays: int) -> None:
    if document > MAX_DOCUMENT_BYTES or arrays > MAX_BYTES:
        raise InputError(
            f"The model has {document / 1024**2:,.0f} MiB of text and {arrays / 1024**3:,.1f} GiB "
            f"of arrays, and a model file's limits are {MAX_DOCUMENT_BYTES // 1024**2} MiB and "
            f"{MAX_BYTES // 1024**3} GiB. Fit with fewer points, terms or outputs."
        )
