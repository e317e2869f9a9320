"""Run the notebooks and store their outputs, so that a browser shows their figures."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

if __name__ == "__main__":
    folder = Path(__file__).parents[2] / "notebooks"
    for path in list(map(Path, sys.argv[1:])) or sorted(folder.glob("*.ipynb")):
        notebook = nbformat.read(path, 4)
        NotebookClient(notebook, timeout=600, record_timing=False).execute()
        for cell in notebook.cells:
            if cell.cell_type == "code":  # without the progress bars
                cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        notebook.metadata.language_info = {"name": "python"}
        nbformat.write(notebook, path)
