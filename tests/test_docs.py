"""The manual's examples run, and print and draw what its pages show."""

import importlib.util
import math
import os
import re
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import hlsframework as hls

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "docs" / "examples"
manual = SimpleNamespace(**runpy.run_path(ROOT / "docs" / "refresh.py"))
ENTRIES = manual.entries()
PAGES = [page for page in manual.PAGES if page != manual.GALLERY]
SMALL_BUDGET = 60
NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?")
# Another platform's rounding sends a study to other points, and these lines then change freely.
FICKLE = ("Fit", "To halve it", "Left to gain")


pytestmark = pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")


@pytest.fixture
def run_here(tmp_path, monkeypatch, capfd):
    """Run a script in this process, which spares seconds of imports, and give what it prints."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)

    def run(script, *arguments):
        monkeypatch.setattr(sys, "argv", [str(script), *map(str, arguments)])
        runpy.run_path(str(script), run_name="__main__")
        return capfd.readouterr().out

    return run


def disagreements(shown, printed, *, factor=2):
    """The lines that differ in their opening words, or by over `factor` in their first number."""

    def gist(line):
        if label := next((each for each in FICKLE if line.startswith(each)), None):
            return [label], 0
        if not (number := NUMBER.search(line)):
            return line.split(), 0
        return line[: number.start()].split(), float(number[0].replace(",", ""))

    def agree(one, other):
        (words, number), (other_words, other_number) = gist(one), gist(other)
        close = math.isclose(number, other_number, rel_tol=1 - 1 / factor, abs_tol=0.02)
        return words == other_words and (close or factor == math.inf)

    shown, printed = shown.splitlines(), printed.splitlines()
    if len(shown) != len(printed):
        return [(shown, printed)]
    return [pair for pair in zip(shown, printed, strict=True) if not agree(*pair)]


def check(text, outputs, folder, **leeway):
    for block, printed in zip(manual.blocks(text), outputs, strict=True):
        if block["shown"] is not None:
            wrong = disagreements(block["shown"], printed, **leeway)
            assert wrong == [], "If the new output is right, run docs/refresh.py on the page."
    assert [name for name in manual.pictures(text) if not (folder / name).exists()] == []


def skip_without_packages(script):
    for package in re.findall(r"^from (\w+)", script.read_text("utf-8"), re.MULTILINE):
        if importlib.util.find_spec(package) is None:
            pytest.skip(f"needs {package}")


def named(paths):
    return [pytest.param(path, id=path.relative_to(ROOT).as_posix()) for path in sorted(paths)]


def test_a_page_runs_in_order_but_for_excused_blocks_and_commands_with_no_output(tmp_path):
    page = (
        "Text\n```python\na = 1\n```\n"
        "<!-- not run: needs a cluster -->\n```python\na = 2\n```\n"
        "```sh\nexit 1\n```\n"
        "```sh\necho here\n```\n\n```text\n```\n"
        "```python\nprint(a)\n```\n"
    )
    assert manual.script(page).splitlines()[2] == "a = 1"
    assert manual.run(page, tmp_path) == ["", "here\n", "1\n"]


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("Error  about 0.4 or so", True),
        ("Error  about 0.7", False),
        ("Error  about -0.3", False),
        ("Noise  about 0.3", False),
        ("Error  about 0.3\nWarning  something", False),
    ],
)
def test_shown_output_must_be_roughly_what_is_printed(printed, agrees):
    assert (disagreements("Error  about 0.3", printed) == []) == agrees


@pytest.mark.parametrize("page", named(p for p in PAGES if manual.blocks(p.read_text("utf-8"))))
def test_a_page_prints_and_draws_what_it_shows(page, run_here, tmp_path):
    text = page.read_text("utf-8")
    if "register(" in text:  # other tests must not meet its components
        outputs = manual.run(text, tmp_path)
    else:
        (tmp_path / "page.py").write_text(manual.script(text), "utf-8")
        outputs = run_here(tmp_path / "page.py").split(manual.END_OF_BLOCK)[:-1]
    check(text, outputs, tmp_path)


@pytest.mark.parametrize("script", ENTRIES)
def test_a_study_of_the_gallery_runs_on_a_small_budget(script, run_here, tmp_path, monkeypatch):
    def fit_without_a_blend(*arguments, fit=hls.fit, **options):
        """A blend takes seconds on any budget, and the tutorial runs one."""
        linear = {} if "basis" in options else {"families": ["polynomial"]}
        return fit(*arguments, **options | linear)

    skip_without_packages(ROOT / script)
    monkeypatch.setattr(hls, "fit", fit_without_a_blend)
    assert manual.pictures(ENTRIES[script])
    check(ENTRIES[script], [run_here(ROOT / script, SMALL_BUDGET)], tmp_path, factor=math.inf)


@pytest.mark.parametrize("script", ENTRIES)
def test_the_code_that_the_gallery_quotes_is_in_its_script(script):
    source = {line.strip() for line in (ROOT / script).read_text("utf-8").splitlines()}
    (quoted,) = re.findall(r"```python\n(.*?)```", ENTRIES[script], re.DOTALL)
    assert [line for line in quoted.splitlines() if line.strip() not in source] == []


def test_the_study_of_the_readme_writes_its_model_and_page(tmp_path):
    (command,) = re.findall(r"bin/(hls run .*)", (ROOT / "README.md").read_text("utf-8"))
    (printed,) = manual.run(f"```sh\n{command}\n```\n\n```text\n```\n", tmp_path)
    assert "the budget is spent" in printed
    assert {"model.hls", "report.html"} <= {path.name for path in tmp_path.glob("results/*")}


def test_a_simopt_model_is_fitted_in_ten_lines(run_here):
    script = EXAMPLES / "simopt_queue.py"
    assert len([line for line in script.read_text("utf-8").splitlines() if line]) <= 10
    skip_without_packages(script)
    printed = run_here(script)
    assert "the budget is spent" in printed
    assert "failed" not in printed


def test_no_example_goes_untested():
    """The two folders are run by tests/cli/test_studies.py and tests/execution/test_slurm.py."""
    tested = {"external_program", "slurm", "spread.toml", "simopt_queue.py", "__pycache__"}
    tested |= {Path(script).name for script in ENTRIES}
    assert {path.name for path in EXAMPLES.iterdir()} - tested == set()


@pytest.mark.parametrize("page", named([*manual.PAGES, *ROOT.glob("plugins/*/README.md")]))
def test_the_links_of_a_page_lead_to_files(page):
    """The site's build checks their anchors too."""
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).is_file()] == []
