import sys
import textwrap
import warnings

import attrs
import numpy as np
import pytest
from click.testing import CliRunner

import hlsframework as hls
from hlsframework.cli import main
from hlsframework.contracts import apportion, register, registry, resolve

EVEN = '''
import hlsframework as hls
from hlsframework.contracts import apportion

class Even:
    """Shares runs evenly."""

    def __init__(self, *, level=1.0):
        self.level = level

    def allocate(self, context):
        return apportion(0 * context.weights + self.level, context)
'''
HOOK = "\n@hls.hookimpl\ndef hls_allocators():\n    return {'even': Even}\n"


@pytest.fixture(autouse=True)
def fresh_registry(monkeypatch):
    monkeypatch.setattr(registry, "_loaded", None)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay out a package as pip would."""
    monkeypatch.syspath_prepend(tmp_path)
    modules = []

    def install(package, source):
        modules.append(module := package.replace("-", "_"))
        (tmp_path / f"{module}.py").write_text(textwrap.dedent(source))
        (info := tmp_path / f"{module}-1.0.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[hlsframework]\nplugin = {module}\n")

    yield install
    for module in modules:
        sys.modules.pop(module, None)


def run(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def test_an_installed_plugin_is_found_listed_and_used(install):
    install("hls-even", EVEN + HOOK)
    model = hls.fit(
        lambda x, rng: rng.normal(x[:, 0], 1e-9),
        [(0, 1)],
        budget=100,
        method="hls-0",
        allocator="even",
        rng=0,
    )
    assert model([[0.25]]) == pytest.approx(0.25)
    listing = run("plugins", "allocator").stdout
    assert "even (hls-even)\n      Shares runs evenly.\n      options: level=1.0" in listing
    assert "polynomial" not in listing


@pytest.mark.parametrize("source", ["import no_such_module", "raise SystemExit(3)", "def f(:"])
def test_a_plugin_that_fails_to_import_is_reported_and_stops_no_other(install, source):
    install("hls-awful", source)
    install("hls-even", EVEN + HOOK)
    with pytest.warns(hls.HLSWarning, match="hls-awful.*failed to load"):
        assert resolve("allocator", "even").level == 1
    with pytest.raises(hls.InputError, match="hls-awful"):
        resolve("allocator", "awful")
    result = run("plugins")
    assert (result.exit_code, "hls-awful" in result.stderr, "hls-even" in result.stdout) == (
        0,
        1,
        1,
    )


def test_a_name_claimed_twice_is_an_error_that_names_both_packages(install):
    install("hls-one", EVEN + HOOK)
    install("hls-two", EVEN + HOOK)
    with pytest.raises(hls.PluginError, match="hls-one and hls-two"):
        resolve("allocator", "even")
    assert resolve("allocator", "equal").needs_noise is False
    result = run("plugins")
    assert result.exit_code == 1
    assert "hls-one and hls-two" in result.stderr


@pytest.mark.parametrize(
    ("hook", "message"),
    [
        (HOOK.replace("hls_allocators", "hls_allocator"), "Did you mean 'hls_allocators'"),
        (HOOK.replace("@hls.hookimpl", ""), "not marked"),
        (HOOK.replace("()", "(config)"), "config"),
        (HOOK.replace("{'even': Even}", "[Even]"), "Return {name"),
        (HOOK.replace("Even}", "Even()}"), "Return {name"),
        ("", "no hook"),
    ],
)
def test_a_faulty_hook_is_an_error_that_names_its_package(install, hook, message):
    install("hls-typo", EVEN + hook)
    result = run("plugins")
    assert result.exit_code == 1
    assert "hls-typo" in result.stderr
    assert message in result.stderr
    with pytest.raises(hls.HLSError, match="hls-typo"):
        resolve("allocator", "even")


def test_an_unknown_hook_that_is_marked_optional_is_passed_over(install):
    later = "\n@hls.hookimpl(optionalhook=True)\ndef hls_oracles_2(config):\n    raise KeyError\n"
    install("hls-even", EVEN + HOOK + later)
    assert registry.problems() == []
    assert resolve("allocator", "even").level == 1


def test_a_plugin_may_look_up_a_built_in_as_it_is_imported(install):
    install("hls-even", EVEN + "hls.contracts.resolve('allocator', 'equal')" + HOOK)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert resolve("allocator", "even").level == 1


def test_a_notebook_cell_can_be_run_again():
    cell = EVEN.replace("class", "@hls.contracts.register('allocator', 'even')\nclass")
    notebook = {"__name__": "__main__"}
    exec(cell, notebook)
    exec(cell.replace("1.0", "2.0"), notebook)
    assert resolve("allocator", "even").level == 2
    assert registry.describe("allocator", notebook["Even"]()) == "allocator 'even' (from __main__)"
    with pytest.raises(hls.PluginError, match="claimed by __main__ and other"):
        exec(cell, {"__name__": "other"})


def test_a_script_cannot_take_the_name_of_a_built_in():
    with pytest.raises(hls.PluginError, match="claimed by hlsframework and"):
        register("allocator", "equal", dict)
    assert resolve("allocator", "equal").needs_noise is False


@attrs.frozen(kw_only=True)
class Tilted:
    power: float = attrs.field(converter=float)

    def allocate(self, context):
        return apportion(np.arange(1.0, len(context.points) + 1) ** self.power, context)


@pytest.mark.parametrize(
    ("kind", "given", "message"),
    [
        ("alocator", "equal", "Did you mean 'allocator'"),
        ("allocator", "neymann", "Did you mean 'neyman'"),
        ("allocator", {"power": 1}, "has no 'name'"),
        ("allocator", "tilted", "missing the required option 'power'"),
        ("allocator", {"name": "tilted", "powr": 1}, "Did you mean 'power'"),
        ("allocator", {"name": "tilted", "power": "high"}, "cannot take its options"),
        ("allocator", Tilted, "an instance"),
        ("decoder", "tilted", r"has no method decode\(\)"),
    ],
)
def test_a_mistaken_request_names_the_mend(kind, given, message):
    register("allocator", "tilted", Tilted)
    register("decoder", "tilted", lambda: Tilted(power=1))
    with pytest.raises(hls.HLSError, match=message):
        resolve(kind, given)


@pytest.mark.parametrize(("name", "factory"), [("", Tilted), ("tilted", Tilted(power=1))])
def test_registration_needs_a_name_and_a_factory(name, factory):
    with pytest.raises(hls.InputError):
        register("allocator", name, factory)


def test_check_passes_a_sound_component_with_options_and_leaves_no_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    register("allocator", "tilted", Tilted)
    result = run("check", "allocator", "tilted", "--option", "power=2", "--examples", "3")
    assert result.exit_code == 0
    assert result.stdout.endswith("5 passed, 0 failed, 1 skipped\n")
    assert list(tmp_path.iterdir()) == []


def test_check_reports_advice_without_failing():
    class Cautious:
        def decode(self, context):
            fit = resolve("decoder", "plain").decode(context)
            return attrs.evolve(fit, covariance=10 * fit.covariance)

    register("decoder", "cautious", Cautious)
    result = run("check", "decoder", "cautious", "--examples", "1")
    assert result.exit_code == 0
    assert "advisory covariance_matches_the_scatter\n" in result.stdout
    assert result.stdout.endswith("0 failed, 1 skipped, 1 advisory\n")


def test_families_and_noise_models_are_listed_and_checked():
    assert "family\n  " in (listing := run("plugins").stdout)
    assert "\nnoise\n" in listing
    assert "polynomial (hlsframework)" in run("plugins", "family").stdout
    assert run("check", "family", "polynomial", "--examples", "1").stdout.startswith("passed")


def test_check_fails_a_broken_component_on_the_given_inputs():
    class Stuck:
        def run(self, batch):
            return np.random.default_rng(0).random(len(batch))

    register("oracle", "stuck", Stuck)
    result = run("check", "oracle", "stuck", "--input", "speed=[2, 3]", "--examples", "2")
    assert result.exit_code == 1
    assert "failed   differs_under_another_seed" in result.stdout
    assert "'speed': [2, 3]" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["allocator", "neymann"], "Did you mean 'neyman'"),
        (["oracle", "batch"], "required option 'fn'"),
        (["oracle", "batch", "--option", "fn"], "fn=VALUE"),
        (["sampler", "exact", "--input", "a=[1, 0]"], "reversed"),
    ],
)
def test_check_answers_a_mistake_with_a_message(arguments, message):
    result = run("check", *arguments)
    assert result.exit_code == 1
    assert message in result.stderr
