"""Files that meshio reads, with guards where it would misread them without a word."""

import logging
import re
from pathlib import Path

from rbfpde.errors import InputError
from rbfpde.geometry.meshes.from_meshio import from_meshio
from rbfpde.geometry.meshes.meshio_quiet import quiet
from rbfpde.geometry.meshes.raw import RawMesh
from rbfpde.geometry.meshes.text import check_file, plain, read_bytes

logger = logging.getLogger(__name__)

#: meshio's warnings that mean a part of the mesh is missing.
_LOSS = re.compile(
    "cannot handle|Unsupported H5M|could not parse|End-of-file|markers according|Unknown geomtype"
    "|know Gmf(Tri|Quad|Tet|Hex|Pri|Pyr|Poly)"
)
_LOCAL_FRAMES = "GRID points in local coordinate systems are not supported; use the basic system"
_NASTRAN_CARD = re.compile(rb"^(INCLUDE|C[A-Z0-9]+)\b", re.M)
_NASTRAN_SOLIDS = {b"CTETRA", b"CHEXA", b"CPENTA", b"CPYRAM", b"CPYRA"}
_NASTRAN_SHEETS = {b"CTRIA3", b"CTRIA6", b"CTRIAR", b"CQUAD4", b"CQUAD8", b"CQUAD9", b"CQUADR"}


def read_with_meshio(path: Path, form: str | None = None) -> RawMesh:
    """The mesh in a file of the given meshio format, by default that of its extension."""
    if not check_file(path):
        raise InputError("the file is empty")
    # `meshio.read` prints and exits on a bad file; the readers behind it raise.
    from meshio import extension_to_filetypes
    from meshio._helpers import reader_map

    if form is None:
        name = path.name.lower()
        forms = [
            f for end, some in extension_to_filetypes.items() if name.endswith(end) for f in some
        ]
        form = next((f for f in forms if f in reader_map), None)
    if form is None:
        raise InputError(
            f'the extension "{path.suffix}" is not that of a known mesh format; use .msh (gmsh), '
            ".inp (Abaqus), .vtu, .bdf or another that meshio reads"
        )
    _check_before(path, form)
    try:
        mesh = quiet(reader_map[form], _report)(str(path))
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"reading {form} files needs {error.name}; install rbfpde[formats]"
        ) from error
    except Exception as error:
        raise InputError(_explain(error, form)) from error
    if form == "nastran" and any(mesh.point_data.get("nastran:ref", ())):
        raise InputError(_LOCAL_FRAMES)
    return from_meshio(mesh)


def _report(message: object = "", *_: object, **__: object) -> None:
    if _LOSS.search(str(message)):
        raise InputError(f"meshio would read only a part of the mesh: {str(message)[:200]}")
    logger.info("meshio: %s", message)


def _explain(error: Exception, form: str) -> str:
    detail = " ".join(str(error).split())[:200]
    return (
        f"this is not a readable {form} file; it may be truncated or of another format "
        f"({type(error).__name__}{': ' if detail else ''}{detail})"
    )


def _check_before(path: Path, form: str) -> None:
    if form == "vtu" and read_bytes(path).partition(b"<AppendedData")[0].count(b"<Piece") > 1:
        raise InputError("meshio reads only the last of several pieces; merge them into one")
    if form == "nastran":
        _check_nastran(plain(read_bytes(path)).upper().partition(b"BEGIN BULK")[2])


def _check_nastran(bulk: bytes) -> None:
    cards = {card for card in _NASTRAN_CARD.findall(bulk) if not card.startswith(b"CORD")}
    others = cards - (_NASTRAN_SOLIDS if cards & _NASTRAN_SOLIDS else _NASTRAN_SHEETS)
    if others:
        raise InputError(
            f"{min(others)[:16].decode()} cards are not supported; give one file of only solid "
            "elements, or only CTRIA and CQUAD elements in a plane"
        )
    if re.search(rb"^GRDSET", bulk, re.M) and re.search(rb"^CORD", bulk, re.M):
        raise InputError(_LOCAL_FRAMES)
