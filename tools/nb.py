"""Edit notebooks as plain text, and check that the package matches them.

python tools/nb.py pull nbs/data/market.ipynb scratch.py    write a notebook as a jupytext percent script
python tools/nb.py push scratch.py nbs/data/market.ipynb    format the script, store it as the notebook, export it
python tools/nb.py run [NOTEBOOK...]                        execute notebooks and store their outputs; by default all
python tools/nb.py check                                    fail if ppa_nb/ differs from a fresh export
"""

import hashlib
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
BIN = Path(sys.executable).parent
KERNEL = {"kernelspec": {"display_name": "python3", "language": "python", "name": "python3"}}


def pull(notebook: str, script: str) -> None:
    import jupytext

    content = jupytext.read(notebook)
    content.metadata = {"jupytext": {"notebook_metadata_filter": "-all", "cell_metadata_filter": "tags,-all"}}
    jupytext.write(content, script, fmt="py:percent")


def push(script: str, notebook: str) -> None:
    import jupytext
    import nbformat
    from nbdev.export import nb_export

    path = Path(notebook).resolve()
    content = jupytext.read(script, fmt="py:percent")
    content.metadata = KERNEL
    seen: set[str] = set()
    for cell in content.cells:  # ids follow the content, so an untouched cell leaves no trace in a diff
        cell.metadata = {key: value for key, value in cell.metadata.items() if key == "tags"}
        cell.id = cell.source
        while (name := hashlib.sha256(cell.id.encode()).hexdigest()[:8]) in seen:
            cell.id += " "
        cell.id = name
        seen.add(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(content, path)
    subprocess.run([BIN / "ruff", "check", "-q", "--select", "I", "--fix", path], cwd=ROOT, check=True)
    subprocess.run([BIN / "ruff", "format", "-q", path], cwd=ROOT, check=True)
    content = nbformat.read(path, as_version=4)
    for cell in content.cells:  # the formatter puts a space into nbdev's directives
        cell.source = re.sub(r"^# \| ?", "#| ", cell.source, flags=re.MULTILINE)
    nbformat.write(content, path)
    nb_export(str(path), str(ROOT / "ppa_nb"))
    sys.exit(subprocess.run([BIN / "ruff", "check", "-q", "--output-format", "concise", path], cwd=ROOT).returncode)


def _worth_keeping(output: dict[str, Any]) -> bool:
    """Warnings name this machine's paths, and a finished progress bar leaves an empty place."""
    return output.get("name") != "stderr" and output.get("data", {}).get("text/html") != ""


def tidy_outputs(content: Any) -> None:
    """Drop from an executed notebook what is not worth storing."""
    for cell in content.cells:
        if cell.cell_type == "code":  # counts only clutter a diff
            cell.outputs = [output for output in cell.outputs if _worth_keeping(output)]
            for counted in (cell, *(output for output in cell.outputs if "execution_count" in output)):
                counted.execution_count = None


def _execute(path: Path) -> None:
    import nbformat
    from nbclient import NotebookClient

    content = nbformat.read(path, as_version=4)
    NotebookClient(content, record_timing=False, resources={"metadata": {"path": path.parent}}).execute()
    content.metadata = KERNEL
    tidy_outputs(content)
    nbformat.write(content, path)


def run(notebooks: list[str]) -> None:
    library = [
        path for path in (ROOT / "nbs").rglob("*.ipynb") if not {"experiments", ".ipynb_checkpoints"} & {*path.parts}
    ]
    with ProcessPoolExecutor() as pool:
        list(pool.map(_execute, [Path(name) for name in notebooks] or library))


def _modules(root: Path) -> dict[Path, str]:
    files = [path for path in (root / "ppa_nb").rglob("*.py") if path.name != "_modidx.py"]
    return {path.relative_to(root): text for path in files if (text := path.read_text(encoding="utf-8"))}


def check() -> None:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        shutil.copytree(ROOT / "nbs", copy / "nbs")
        for name in ("pyproject.toml", "README.md"):
            shutil.copy(ROOT / name, copy)
        (copy / "ppa_nb").mkdir()
        subprocess.run([BIN / "nbdev-export"], cwd=copy, check=True)
        fresh, kept = _modules(copy), _modules(ROOT)
    stale = sorted(str(path) for path in fresh.keys() | kept.keys() if fresh.get(path) != kept.get(path))
    if stale:
        sys.exit(f"Out of step with the notebooks (run `make export`): {', '.join(stale)}")
    print(f"{len(kept)} modules match their notebooks")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["pull", notebook, script]:
            pull(notebook, script)
        case ["push", script, notebook]:
            push(script, notebook)
        case ["run", *notebooks]:
            run(notebooks)
        case ["check"]:
            check()
        case _:
            sys.exit(__doc__)
