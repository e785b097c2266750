import pytest
from click.testing import CliRunner

import hlsframework as hls
from hlsframework.cli import main
from hlsframework.tables.table import read_table


@pytest.fixture
def table_of(tmp_path):
    def read(content, **options):
        path = tmp_path / "runs.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


@pytest.fixture
def command(scratch_folder):
    def run(*arguments, stdin=None, fails=False):
        result = CliRunner().invoke(main, arguments, stdin, catch_exceptions=False)
        assert (result.exit_code != 0) == fails, result.stderr
        return result

    return run


@pytest.fixture
def fit_lines(command, tmp_path):
    """Gives the linear model that `hls fit` saves as m.hls, and what it said on standard error."""
    (tmp_path / "line.toml").write_text(
        'decoder = "plain"\nbasis = { name = "polynomial", degree = 1 }'
    )

    def fit(lines, *options, fails=False):
        (tmp_path / "t.csv").write_text("\n".join(lines))
        said = command("fit", "t.csv", "--study", "line.toml", "-o", "m.hls", *options, fails=fails)
        return None if fails else hls.load("m.hls"), said.stderr

    return fit
