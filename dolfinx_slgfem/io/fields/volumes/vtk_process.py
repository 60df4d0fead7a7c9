"""A program that copies what one of VTK's readers finds in a file into a `.npz` file.

On a damaged file these readers print, go on with stray values, or crash. So they run in a process
of their own, which imports nothing from the package. Its arguments are the kind of file, its
path, the most grid points to read, and a folder for `grid.npz` and for `log`, all that VTK prints.
"""

import importlib
import math
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

_READERS = {
    "vtk": "vtkIOLegacy.vtkDataSetReader",
    "vti": "vtkIOXML.vtkXMLImageDataReader",
    "vtr": "vtkIOXML.vtkXMLRectilinearGridReader",
    "vts": "vtkIOXML.vtkXMLStructuredGridReader",
}


def _read(reader: Any, kind: str, limit: int) -> dict[str, Any]:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    if kind == "vtk":
        for attribute in ("Scalars", "ColorScalars", "Vectors", "Tensors", "Fields"):
            getattr(reader, f"ReadAll{attribute}On")()
    reader.UpdateInformation()
    extent = reader.GetOutputInformation(0).Get(reader.GetExecutive().WHOLE_EXTENT())
    counts = np.diff(np.reshape(extent, (3, 2)))[:, 0] + 1
    times = 1 if kind == "vtk" else reader.GetNumberOfTimeSteps()
    found: dict[str, Any] = {"counts": counts, "times": times}
    if math.prod(counts.tolist()) > limit or counts.min() < 1:
        return found
    reader.Update()
    grid = reader.GetOutput()
    for place, arrays in (("cell", grid.GetCellData()), ("point", grid.GetPointData())):
        for array in filter(None, map(arrays.GetArray, range(arrays.GetNumberOfArrays()))):
            found[f"{place}:{array.GetName() or 'values'}"] = vtk_to_numpy(array)
    if not grid.IsA("vtkImageData"):
        found["nodes"] = vtk_to_numpy(grid.GetPoints().GetData())
        return found
    placement = np.reshape(grid.GetIndexToPhysicalMatrix().GetData(), (4, 4))
    steps = placement[:3, :3].T
    return found | {"steps": steps, "origin": placement[:3, 3] + extent[::2] @ steps}


def _main(kind: str, path: str, limit: str, folder: str) -> None:
    module, name = _READERS[kind].split(".")
    reader = getattr(importlib.import_module(f"vtkmodules.{module}"), name)()
    reader.SetFileName(path)
    with Path(folder, "log").open("w") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    np.savez(Path(folder, "grid.npz"), **_read(reader, kind, int(limit)))


if __name__ == "__main__":
    _main(*sys.argv[1:])
