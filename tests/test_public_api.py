"""The public API as a user meets it: in a type checker, in `help()` and in the docs."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import ppa_nb

ROOT = Path(__file__).parents[1]
MODULES = [ppa_nb, ppa_nb.forward, ppa_nb.inverse, ppa_nb.benchmarks]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if callable(getattr(module, name))
}


@pytest.mark.parametrize("page", ["api.md", "forward.md", "inverse.md"])
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)
    assert blocks
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "__main__"}
    for block in blocks:
        exec(compile(block, page, "exec"), scope)


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in PUBLIC if f"`{name.rpartition('.')[2]}`" not in page] == []


@pytest.mark.parametrize("name", [name for name, found in PUBLIC.items() if inspect.isfunction(found)])
def test_help_names_each_argument(name):
    arguments = inspect.signature(PUBLIC[name]).parameters
    assert [argument for argument in arguments if not re.search(rf"\b{argument}\b", PUBLIC[name].__doc__, re.I)] == []


def test_a_type_checker_sees_real_signatures_from_another_folder(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("import ppa_nb\nreveal_type(ppa_nb.value('a'))\nppa_nb.value('a', paths='many')\nppa_nb.valeu\n")
    command = [sys.executable, "-m", "mypy", "--config-file", ROOT / "pyproject.toml", "--follow-imports=silent"]
    command += ["--cache-dir", ROOT / ".mypy_cache/outside", script]
    env = os.environ | {"MYPYPATH": str(ROOT)}
    said = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True).stdout
    assert 'Revealed type is "ppa_nb.valuation.result.Valuation"' in said
    assert 'Argument "paths"' in said and 'has no attribute "valeu"' in said
    assert (ROOT / "ppa_nb/py.typed").exists()


def test_the_command_line_starts_without_the_heavy_libraries():
    code = "import sys, ppa_nb.cli.main; print([m for m in ('numpy', 'pandas', 'pydantic') if m in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_no_folder_holds_more_than_fifteen_notebooks_and_none_is_over_a_megabyte():
    notebooks = [path for path in (ROOT / "nbs").rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts]
    folders = [path.parent for path in notebooks]
    assert [folder for folder in set(folders) if folders.count(folder) > 15] == []
    assert [path for path in notebooks if path.stat().st_size > 1e6] == []
