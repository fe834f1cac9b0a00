"""Every example script and every block of Python in the docs runs."""

import re
import subprocess
import sys

import pytest

from .support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = {
    page.name: re.findall(
        r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL
    )
    for page in PAGES
}


def run(name, folder, *arguments, strict=True):
    command = [
        sys.executable,
        *(["-W", "error"] if strict else []),
        ROOT / "examples" / f"{name}.py",
        *arguments,
    ]
    done = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert (folder / f"{name}.png").stat().st_size > 10_000
    return done.stdout


@pytest.mark.parametrize(
    "name", [path.stem for path in sorted((ROOT / "examples").glob("*.py"))]
)
def test_example(name, tmp_path):
    output = run(name, tmp_path)
    if name == "quickstart":
        assert all(
            text in output for text in ("-112.930", "B10", "composition", "passed")
        )


def test_the_cluster_study_is_the_same_either_way(tmp_path):
    size = ("--size", "300000")
    # Not strict: Dask's own shutdown leaves sockets to the garbage collector.
    assert run("cluster_study", tmp_path, *size) == run(
        "cluster_study", tmp_path, *size, "--dask", strict=False
    )


@pytest.mark.parametrize("page", [name for name, blocks in BLOCKS.items() if blocks])
def test_code_blocks(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "page"}
    for block in BLOCKS[page]:
        exec(compile(block, page, "exec"), namespace)
        # A comment after a print shows how its output begins.
        printed = capsys.readouterr().out.splitlines()
        for shown in re.findall(
            r"^print\(.*\)  # ([-\d\[(].*?)(?:\.\.\.)?$", block, re.MULTILINE
        ):
            assert any(line.startswith(shown) for line in printed), (shown, printed)
