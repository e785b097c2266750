"""The manual's code runs: every Python block of each page, and every example."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "docs" / "examples"
SCRIPTS = sorted(EXAMPLES.glob("*.py"))
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(
    r"(?P<excused><!-- not run: [^\n]+-->\s*)?"
    r"^(?P<indent> *)```python *\n(?P<code>.*?)^(?P=indent)```",
    re.DOTALL | re.MULTILINE,
)


def page_script(text):
    """The blocks of a page as one script, in which each line keeps its number."""
    lines = []
    for block in BLOCK.finditer(text):
        if not block["excused"]:
            lines += [""] * (text.count("\n", 0, block.start("code")) - len(lines))
            lines += [line.removeprefix(block["indent"]) for line in block["code"].splitlines()]
    return "\n".join(lines)


def is_study(path):
    return re.search(r"^\[oracle\]", path.read_text("utf-8"), re.MULTILINE)


def run_python(*arguments, folder):
    """Run in a process of its own, as a reader would, and return what was printed."""
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    result = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "agg", "PATH": search},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def named(paths):
    return [pytest.param(path, id=path.relative_to(ROOT).as_posix()) for path in sorted(paths)]


@pytest.fixture
def copied(tmp_path):
    """The place of an example in a scratch copy of them all."""
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    return lambda path: tmp_path / "examples" / path.relative_to(EXAMPLES)


def test_a_page_script_keeps_line_numbers_and_skips_only_excused_blocks():
    page = (
        "Text\n```python\na = 1\n```\n"
        "<!-- not run: needs a cluster -->\n```python\nb = 2\n```\n"
        "```toml\nc = 3\n```\n"
        "- item\n  ```python\n  d = 4\n  ```\n"
    )
    numbered = {n: line for n, line in enumerate(page_script(page).splitlines(), 1) if line}
    assert numbered == {3: "a = 1", 14: "d = 4"}


@pytest.mark.parametrize("page", named(p for p in PAGES if page_script(p.read_text("utf-8"))))
def test_the_blocks_of_a_page_run_in_order(page, tmp_path):
    script = tmp_path / f"{page.stem}_page.py"
    script.write_text(page_script(page.read_text("utf-8")), "utf-8")
    run_python(script.name, folder=tmp_path)


@pytest.mark.parametrize("page", named(PAGES))
def test_the_links_of_a_page_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_example_is_a_script_or_a_study_or_is_named_by_one():
    """Only scripts and studies are run, so any other file would go untested."""
    files = [path for path in EXAMPLES.rglob("*.*") if "__pycache__" not in path.parts]
    # The Slurm example has a test of its own.
    files = [path for path in files if path not in SCRIPTS and path.parent.name != "slurm"]
    studies = {path: path.read_text("utf-8") for path in files if is_study(path)}
    assert studies
    assert [p for p in files if p not in studies and p.name not in "".join(studies.values())] == []


@pytest.mark.parametrize("study", named(filter(is_study, EXAMPLES.rglob("*.toml"))))
def test_an_example_study_runs_from_another_folder(study, copied, tmp_path):
    printed = run_python("-m", "hlsframework", "run", copied(study), "-o", "out", folder=tmp_path)
    assert printed.strip()
    assert (tmp_path / "out" / "model.hls").is_file()


@pytest.mark.parametrize("script", named(SCRIPTS))
def test_an_example_script_fits_its_simulator_in_ten_lines(script, tmp_path):
    source = script.read_text("utf-8")
    assert len([line for line in source.splitlines() if line]) <= 10
    for package in re.findall(r"^from (\w+)", source, re.MULTILINE):
        if importlib.util.find_spec(package) is None:
            pytest.skip(f"needs {package}")
    printed = run_python(script, folder=tmp_path)
    assert "runs" in printed
    assert "failed" not in printed
