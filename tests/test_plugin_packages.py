"""What holds for the packages under plugins/ and in the tutorial, installed or not."""

import ast
import importlib
import os
import re
import shlex
import subprocess
import sys
import tomllib
import types
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PUBLIC = ["hlsframework", "hlsframework.contracts", "hlsframework.testing", "hlsframework.problems"]
TUTORIAL = (ROOT / "docs" / "plugin-tutorial.md").read_text("utf-8")


def is_public(module, name):
    if module not in PUBLIC:
        return False
    names = vars(importlib.import_module(module))
    if "__all__" in names:
        return name in names["__all__"]
    return name in names and name[0] != "_" and not isinstance(names[name], types.ModuleType)


def private_names(source):
    """The names of the framework, and the underscored attributes of others, that `source` uses."""
    nodes = list(ast.walk(ast.parse(source)))
    imports = [alias for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules = {alias.asname or alias.name: alias.name for alias in imports}
    used, hidden = [], []
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            used += [(node.module, alias.name) for alias in node.names]
        elif isinstance(node, ast.Attribute):
            owner = ast.unparse(node.value)
            used.append((modules.get(owner, ""), node.attr))
            if re.match("_[^_]", node.attr) and owner != "self":
                hidden.append(node.attr)
    ours = [(module, name) for module, name in used if module.split(".")[0] == "hlsframework"]
    return hidden + [name for module, name in ours if not is_public(module, name)]


@pytest.mark.parametrize(
    "source",
    [
        "from hlsframework.contracts import checked",
        "from hlsframework.contracts import registry",
        "import hlsframework as hls; hls.engine",
        "model._space",
    ],
)
def test_a_private_name_is_noticed(source):
    assert len(private_names(source)) == 1


def test_the_plugins_use_public_names_only():
    files = list(ROOT.glob("plugins/*/*/*.py"))
    assert files
    assert {
        path.name: names for path in files if (names := private_names(path.read_text("utf-8")))
    } == {}


def test_the_tutorial_leads_to_a_tested_plugin(tmp_path):
    files = re.findall(r"```(?:python|toml)\n# (\S+\.\w+)\n(.*?)```", TUTORIAL, re.DOTALL)
    for name, text in files:
        (tmp_path / name).write_text(text, "utf-8")
    # What pip would record, written here so that the test needs no network for a build backend.
    project = tomllib.loads(dict(files)["pyproject.toml"])["project"]
    (info := tmp_path / "tutorial-0.dist-info").mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: 0\n")
    points = project["entry-points"]["hlsframework"]
    lines = [f"{name} = {module}" for name, module in points.items()]
    (info / "entry_points.txt").write_text("\n".join(["[hlsframework]", *lines]))

    def run(command):
        program, *arguments = shlex.split(command)
        module = {"hls": ["-m", "hlsframework"], "python": []}[program]
        env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
        return subprocess.run(
            [sys.executable, *module, *arguments],
            cwd=tmp_path,
            env=env,
            capture_output=True,
            text=True,
        )

    commands = re.findall(r"^(?:hls|python) .*", TUTORIAL, re.MULTILINE)
    assert len(commands) == 4
    printed = ""
    for command in commands:
        # The tutorial's pytest command runs the same checks in full.
        result = run(command + " --examples 2" * command.startswith("hls check"))
        assert result.returncode == 0, result.stdout + result.stderr
        printed += result.stdout

    source = tmp_path / "hls_ridge.py"
    source.write_text(re.sub(r" *shrinks = True.*\n", "", source.read_text("utf-8")), "utf-8")
    result = run("hls check decoder ridge --examples 1")
    assert result.returncode == 1
    # A text block straight after a block of code is that code's output, and test_docs.py has it.
    shown = "".join(re.findall(r"(?<!```\n\n)```text\n(.*?)```", TUTORIAL, re.DOTALL)).splitlines()
    assert shown
    assert [line for line in shown if line.removesuffix("...") not in printed + result.stdout] == []
