"""Each release's model files and pickles still give the answers that they gave then.

A folder holds NAME.hls and NAME.pickle, and in answers.json the `points` and each NAME's answers.
"""

import json
import pickle
import runpy
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import hlsframework as hls

HERE = Path(__file__).parent
ANSWERS = {path.parent: json.loads(path.read_text()) for path in HERE.glob("*/answers.json")}
problems = SimpleNamespace(**runpy.run_path(HERE / "problems.py"))


def samples(suffix):
    paths = [path for path in HERE.glob(f"*/*.{suffix}") if path.stem in ANSWERS[path.parent]]
    return [pytest.param(path, id=f"{path.parent.name}-{path.stem}") for path in sorted(paths)]


def assert_answers_as_before(model, path):
    before = ANSWERS[path.parent]
    for question, answer in problems.answers(model, before["points"]).items():
        # Another processor rounds otherwise, and a difference quotient magnifies that.
        expected = pytest.approx(np.array(before[path.stem][question]), rel=1e-7, abs=1e-9)
        assert np.array(answer) == expected, question


def version(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("model.json"))["version"]


@pytest.mark.parametrize("path", samples("hls"))
def test_a_model_file_gives_its_old_answers_also_when_saved_again(path, tmp_path):
    field = problems.field if path.stem == "subspace" else None
    model = hls.load(path, field=field)
    assert_answers_as_before(model, path)
    model.save(tmp_path / "again.hls")
    assert_answers_as_before(hls.load(tmp_path / "again.hls", field=field), path)
    assert version(tmp_path / "again.hls") == version(path) == int(path.parent.name)


@pytest.mark.parametrize("path", samples("pickle"))
def test_a_pickle_gives_its_old_answers_also_when_pickled_again(path):
    model = pickle.loads(path.read_bytes())
    assert_answers_as_before(model, path)
    assert_answers_as_before(pickle.loads(pickle.dumps(model)), path)
    assert "root mean square" in str(model.report)
    assert np.isfinite(model.validate().rmse).all()
