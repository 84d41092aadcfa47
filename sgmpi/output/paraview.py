"""An XDMF index, through which ParaView opens the frames of a results file as a time series."""

from __future__ import annotations

import os
import re
from itertools import chain
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import h5py

from sgmpi.errors import CaseError
from sgmpi.output.files import write_text
from sgmpi.output.results import StoredRun

_OPENING = """<?xml version="1.0" encoding="UTF-8"?>
<Xdmf Version="2.0">
  <Domain>
    <Grid Name="sgmpi" GridType="Collection" CollectionType="Temporal">
"""
_CLOSING = "    </Grid>\n  </Domain>\n</Xdmf>\n"
# Stand-ins that no file name holds, since `_source` refuses control characters.
_TIME, _FRAME = "\1", "\2"


def index_path(results_path: Path) -> Path:
    """Only an HDF5 extension is replaced: runs named gamma=0.1 and gamma=0.2 must not share one."""
    is_hdf5 = results_path.suffix.lower() in (".h5", ".hdf5")
    return results_path.with_name(f"{results_path.stem if is_hdf5 else results_path.name}.xdmf")


def write_index(results_path: Path, path: Path | None = None) -> Path:
    """Index the frames saved so far, by default beside the results. Not collective.

    Raises CaseError if there is no frame, or if XDMF cannot express the file's name.
    """
    path = path or index_path(results_path)
    source = _source(results_path, path)
    with StoredRun(results_path) as run:
        if not run.case.output.fields:
            raise CaseError(
                f"{results_path} holds only series, since output.fields is empty. "
                "There is nothing for ParaView"
            )
        if len(run.time) == 0:
            raise CaseError(f"{results_path} has no frame yet, so there is nothing for ParaView")
        # All frames differ only in their time and their number.
        grid = _grid(run)
        for name in run.case.output.fields:
            attribute = SubElement(grid, "Attribute", Name=name, Center="Node")
            attribute.append(_frame(source, run.dataset(name)))
        times = run.time.tolist()
    indent(grid, level=3)
    head, tail = tostring(grid, "unicode").split(_TIME)
    pieces = tail.split(_FRAME)
    frames = (f"      {head}{t:.15g}{str(k).join(pieces)}\n" for k, t in enumerate(times))
    write_text(path, chain([_OPENING], frames, [_CLOSING]))
    return path


def _source(results_path: Path, path: Path) -> str:
    """The results as seen from the index, so that the two can be moved together."""
    source = os.path.relpath(
        results_path.parent.resolve() / results_path.name, path.parent.resolve()
    )
    # The readers split at : and |, and XML cannot hold control characters or stray bytes.
    if found := re.search("[:|\0-\x1f\ud800-\udfff]", source):
        raise CaseError(
            f"ParaView cannot open a file with {found[0]!r} in its name, as in {source!r}. "
            "Rename it, then index it with sgmpi plot FILE -o NAME.xdmf"
        )
    return f"./{source}"


def _grid(run: StoredRun) -> Element:
    """Return a 3D grid whose z is the layer. Readers would put a 2D one in the y-z plane."""
    case, stride = run.case, run.case.output.stride
    grid = Element("Grid", Name="frame", GridType="Uniform")
    SubElement(grid, "Time", Value=_TIME)
    shape = f"{case.layers} {run.y.size} {run.x.size}"
    SubElement(grid, "Topology", TopologyType="3DCoRectMesh", Dimensions=shape)
    geometry = SubElement(grid, "Geometry", GeometryType="ORIGIN_DXDYDZ")
    for vector in ((0, run.y[0], run.x[0]), (1, stride * case.y.h, stride * case.x.h)):
        item = SubElement(
            geometry, "DataItem", Format="XML", Dimensions="3", NumberType="Float", Precision="8"
        )
        item.text = " ".join(repr(float(value)) for value in vector)
    return grid


def _frame(source: str, dataset: h5py.Dataset) -> Element:
    """One frame of a dataset, selected twice over, as no one form opens in all readers.

    The XDMF 2 reader takes Type="HyperSlab" with the two children, and ignores the text. The
    XDMF 3 readers, which know only the spelling ItemType, take the text and ignore the children.
    Byte offsets would suit both, but XDMF 3 aborts on those above 4 GiB.
    """
    rank, shape = dataset.ndim, dataset.shape
    kind = {"NumberType": "Float", "Precision": str(dataset.dtype.itemsize), "Format": "HDF"}
    start, step, count, whole, nodes = (
        " ".join(map(str, numbers))
        for numbers in (
            [_FRAME, *[0] * (rank - 1)],
            [1] * rank,
            [1, *shape[1:]],
            shape,
            [1, *shape[1:]][-3:],
        )
    )
    item = Element("DataItem", kind, Type="HyperSlab", Dimensions=nodes)
    item.text = f"{source}:{dataset.name}|{start}:{step}:{count}:{whole}"
    selection = SubElement(item, "DataItem", Format="XML", Dimensions=f"3 {rank}", NumberType="Int")
    selection.text = f"{start} {step} {count}"
    SubElement(item, "DataItem", kind, Dimensions=whole).text = f"{source}:{dataset.name}"
    return item
