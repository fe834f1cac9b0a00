"""Every example script and every block of Python in the docs runs, and prints as shown."""

import doctest
import re
import runpy
import shutil
import subprocess
import sys

import pytest

from .support import ROOT

PAGES = {
    page.name: page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
}
EXAMPLES = {path.stem: path for path in sorted((ROOT / "examples").glob("*.py"))}
# A block of Python, with the block of text that may follow it to show its output.
BLOCK = re.compile(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", re.DOTALL)
SMALLER = {
    "inverse_gaussian_tables": ["--runs", "2", "--size", "200"],
    "plan_life_test": ["--size", "20"],
}


def run(name, folder, *arguments, strict=True):
    flags = ["-W", "error"] if strict else []
    command = [sys.executable, *flags, EXAMPLES[name], *arguments]
    done = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert (folder / f"{name}.png").stat().st_size > 10_000
    return done.stdout


def shows(shown, printed):
    """Return whether `shown` is the output, with ``...`` for any text."""
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    return doctest.OutputChecker().check_output(shown, printed, flags)


def test_the_quickstart(tmp_path):
    output = run("quickstart", tmp_path)
    assert all(text in output for text in ("-112.930", "B10", "composition", "passed"))


def test_the_cluster_study_is_the_same_either_way(tmp_path):
    size = ("--size", "300000")
    # Not strict: Dask's own shutdown leaves sockets to the garbage collector.
    assert run("cluster_study", tmp_path, *size) == run(
        "cluster_study", tmp_path, *size, "--dask", strict=False
    )


@pytest.mark.parametrize(
    "name", sorted(set(EXAMPLES) - {"quickstart", "cluster_study"})
)
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [name, *SMALLER.get(name, [])])
    runpy.run_path(str(EXAMPLES[name]), run_name="__main__")
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000


@pytest.mark.parametrize("page", [name for name in PAGES if BLOCK.search(PAGES[name])])
def test_code_blocks(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples" / "data", tmp_path / "examples" / "data")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "page"}
    for block, output in BLOCK.findall(PAGES[page]):
        exec(compile(block, page, "exec"), namespace)
        printed = capsys.readouterr().out
        assert not output or shows(output, printed), printed
        # A comment after a print shows how its output begins.
        for shown in re.findall(
            r"^print\(.*\)  # ([-\d\[(].*?)(?:\.\.\.)?$", block, re.MULTILINE
        ):
            lines = printed.splitlines()
            assert any(line.startswith(shown) for line in lines), (shown, printed)


def test_a_wrong_output_is_noticed():
    ((_, output),) = BLOCK.findall("```python\nx\n```\n\n```text\nc 1.25...\n```")
    assert shows(output, "c  1.2531\n")
    assert not shows(output, "c  1.2631\n")


@pytest.mark.parametrize("page", PAGES)
def test_mathematics_survives_githubs_markdown(page):
    prose = re.sub(r"```.*?```|`.*?`", "", PAGES[page], flags=re.DOTALL)
    for formula in re.findall(r"\$\$.*?\$\$|\$.*?\$", prose, re.DOTALL):
        # Markdown takes a backslash before punctuation, and a star, for its own.
        assert not re.search(r"\\[^a-zA-Z ]|\*|\\operatorname", formula), formula
