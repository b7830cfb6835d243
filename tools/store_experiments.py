"""Store each experiment notebook with the tables and plots of a reproduction, so that it can be read without data.

python tools/store_experiments.py [REPORT]    the folder that `ppa-nb reproduce` wrote; by default reports
"""

import sys
from pathlib import Path

import nbformat
from nb import tidy_outputs

from ppa_nb.paper.cache.fits import BUDGET
from ppa_nb.paper.pipeline.runs import all_runs


def store(notebook: Path, executed: Path) -> None:
    """Give the notebook's cells the outputs that they have in an executed copy."""
    content, cells = nbformat.read(notebook, as_version=4), nbformat.read(executed, as_version=4).cells
    outputs = {cell.source: cell.outputs for cell in cells if cell.cell_type == "code"}
    for cell in content.cells:
        if cell.cell_type == "code":
            if cell.source not in outputs:
                sys.exit(f"{executed} comes from another version of {notebook.name}. Run `make reproduce`.")
            cell.outputs = outputs[cell.source]
    tidy_outputs(content)
    nbformat.write(content, notebook)


def main(report: str = "reports") -> None:
    first = {
        run.notebook: run for run in reversed(all_runs(quick=False, budget=BUDGET))
    }  # that of the default parameters
    for notebook, run in first.items():
        if not (executed := Path(report, "notebooks", f"{run.name}.ipynb")).is_file():
            sys.exit(f"{executed}: no such file. Run `make reproduce`.")
        store(notebook, executed)


if __name__ == "__main__":
    if len(sys.argv) > 2 or {"-h", "--help"} & set(sys.argv):
        sys.exit(__doc__)
    main(*sys.argv[1:])
