"""Sphinx's settings. In the checkout: ``sphinx-build -W -c docs . build/site``.

The source is the whole checkout, so that a link means the same in the site and in plain Markdown.
The README is the front page, and its table of the manual is the site's menu.
"""

import inspect
import re
import shutil
from html import escape
from importlib import metadata

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

from hlsframework.testing.suites import _PROMISES

project = "hlsframework"
release = metadata.version(project)
root_doc = "README"
include_patterns = ["README.md", "docs/**", "plugins/*/README.md"]
exclude_patterns = [".*", "build"]

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
default_role = "py:obj"
smartquotes = False  # they would bend the quotes and dashes of options
autodoc_default_options = {"members": True}
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = False


def add_generated_text(app, name, source):
    if name == root_doc:
        source[0] += menu(source[0].partition("\n## Manual\n")[2])
    elif name == "docs/reference/checks":
        source[0] += "".join(checks_of(kind, promises) for kind, promises in _PROMISES.items())


def menu(table):
    rows = re.findall(r"^\| (.+?) \| (\[.+) \|$", table, re.MULTILINE)
    sections = {caption: re.findall(r"\]\((\S+)\.md\)", links) for caption, links in rows}
    sections |= {"From the code": ["docs/reference/*"], "Example plugins": ["plugins/*/README"]}
    return "".join(
        "\n".join(["", "```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", "", *pages])
        + "\n```\n"
        for caption, pages in sections.items()
    )


def checks_of(kind, promises):
    text = f"\n{kind}\n{'-' * len(kind)}\n"
    for promise in promises:
        said = " ".join(inspect.getdoc(promise.test).split())
        waivers = " or ".join(f"``{name} = {value}``" for name, value in promise.waivers)
        text += f"\n``{promise.test.__name__}``\n   {said} {waivers and f'Waived by {waivers}.'}\n"
    return text


def write_formula(writer, node):
    """As MathML, which a browser draws with no script and no download."""
    alone = isinstance(node, nodes.math_block)
    tag, formula = "div" if alone else "span", tex2mathml(node.astext(), as_block=alone)
    writer.body.append(f'<{tag} class="formula" title="{escape(node.astext())}">{formula}</{tag}>')
    raise nodes.SkipNode


def add_index(app, error):
    if not error:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("source-read", add_generated_text)
    app.connect("build-finished", add_index)
