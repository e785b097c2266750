"""Run the manual's examples, and put what they print and draw into its pages.

    python docs/refresh.py [PAGE.md | SCRIPT_OF_THE_GALLERY.py ...]

The Python blocks of a page run in order, as one script, unless ``<!-- not run: REASON -->`` stands
above one. A text block straight after a block shows what that block prints, and a shell block is
run if it has one. A picture ``images/NAME.png`` is the file ``NAME.png`` that the page saves.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent
GALLERY = DOCS / "gallery.md"
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
_BLOCK = re.compile(
    r"(?P<excused><!-- not run: [^\n]+-->\s*)?"
    r"^```(?P<language>python|sh)\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<shown>.*?)^```\n)?",
    re.DOTALL | re.MULTILINE,
)
END_OF_BLOCK = "\f"


def blocks(text):
    """Those that are run, as matches with the groups language, code and shown."""
    found = [block for block in _BLOCK.finditer(text) if not block["excused"]]
    return [each for each in found if each["language"] == "python" or each["shown"] is not None]


def script(text):
    """The blocks of a page as one script, in which each line keeps its number."""
    lines = []
    for block in blocks(text):
        lines += [""] * (text.count("\n", 0, block.start("code")) - len(lines))
        for line in block["code"].splitlines():
            in_shell = f"__import__('subprocess').run({line!r}, shell=True, check=True)"
            lines.append(line if block["language"] == "python" else in_shell)
        lines.append(f"print(end={END_OF_BLOCK!r}, flush=True)")
    return "\n".join(lines)


def run(text, folder):
    """What each block prints, when a reader runs them in a `folder` that has the examples."""
    shutil.copytree(DOCS / "examples", folder / "docs" / "examples")
    (folder / "page.py").write_text(script(text), "utf-8")
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    printed = subprocess.check_output(
        [sys.executable, "page.py"],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "agg", "PATH": search, "PYTHONUTF8": "1"},
        encoding="utf-8",
        timeout=600,
    )
    return printed.split(END_OF_BLOCK)[:-1]


def pictures(text):
    return re.findall(r"\]\(images/([\w-]+\.png)\)", text)


def entries():
    """The gallery's sections, by the script that each runs."""
    sections = GALLERY.read_text("utf-8").split("\n## ")[1:]
    return {re.search(r"^python (\S+)$", each, re.MULTILINE)[1]: each for each in sections}


def refresh(page, old):
    """Rewrite the text `old` of a page, and its pictures."""
    from PIL import Image  # comes with matplotlib

    with tempfile.TemporaryDirectory() as folder:
        outputs = run(old, Path(folder))
        for name in pictures(old):
            if Path(folder, name).exists():
                drawn = Image.open(Path(folder, name)).convert("RGB")
                small = drawn.quantize(96, Image.Quantize.FASTOCTREE)  # for far fewer bytes
                small.save(DOCS / "images" / name, optimize=True)
    new = old
    for block, printed in reversed(list(zip(blocks(old), outputs, strict=True))):
        if block["shown"] is not None:
            lines = "".join(f"{line.rstrip()}\n" for line in printed.splitlines())
            new = new[: block.start("shown")] + lines + new[block.end("shown") :]
    page.write_text(page.read_text("utf-8").replace(old, new), "utf-8")


if __name__ == "__main__":
    for path in [Path(given).resolve() for given in sys.argv[1:]] or PAGES:
        print(path.name, flush=True)
        if path == GALLERY or path.suffix == ".py":
            for name, entry in entries().items():
                if path in (GALLERY, DOCS.parent / name):
                    refresh(GALLERY, entry)
        elif blocks(text := path.read_text("utf-8")):
            refresh(path, text)
