"""Files that meshio reads, with guards where it would misread them without a word."""

import io
import logging
import re
from pathlib import Path

from rbfpde._text import check_file, plain, read_bytes
from rbfpde.errors import InputError
from rbfpde.formats.meshio.conversion import from_meshio
from rbfpde.formats.meshio.quiet import quiet
from rbfpde.geometry.meshes.raw import RawMesh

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
    source = _checked(path, form)
    try:
        mesh = quiet(reader_map[form], _report)(source)
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"reading {form} files needs {error.name}; run pip install {error.name}"
        ) from error
    except Exception as error:
        raise InputError(_explain(error, form)) from error
    if form == "nastran" and any(mesh.point_data.get("nastran:ref", ())):
        raise InputError(_LOCAL_FRAMES)
    if form == "su2":
        announced = re.search(rb"NELEM\s*=\s*(\d{1,18})", read_bytes(path))
        found = sum(len(block) for block in mesh.cells if block.dim == mesh.points.shape[1])
        if announced is None or found != int(announced[1]):
            raise InputError(f"there are {found} cells, not NELEM: the file is truncated")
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


def _checked(path: Path, form: str) -> str | io.StringIO:
    """What to hand to the reader."""
    if form == "vtu" and read_bytes(path).partition(b"<AppendedData")[0].count(b"<Piece") > 1:
        raise InputError("meshio reads only the last of several pieces; merge them into one")
    if form == "permas" and path.suffix != ".gz" and b"$FIN" not in read_bytes(path).upper():
        raise InputError("there is no $FIN: the file is truncated, or is not a PERMAS file")
    if form == "nastran":
        return io.StringIO(f"BEGIN BULK\n{_bulk_data(path).decode('latin-1')}\nENDDATA\n")
    return str(path)


def _bulk_data(path: Path) -> bytes:
    """The cards of a Nastran file, which need not start with BEGIN BULK if it is only a mesh."""
    text = plain(read_bytes(path)).upper()
    bulk, ended, _ = re.split(rb"(?m)^ *BEGIN BULK.*", text, maxsplit=1)[-1].partition(b"\nENDDATA")
    if not ended:
        raise InputError("there is no ENDDATA: the file is truncated, or is not Nastran bulk data")
    cards = {card for card in _NASTRAN_CARD.findall(bulk) if not card.startswith(b"CORD")}
    others = cards - (_NASTRAN_SOLIDS if cards & _NASTRAN_SOLIDS else _NASTRAN_SHEETS)
    # With no property cards, bars and sheets carry no load: they are a mesher's boundary marks.
    if not re.search(rb"(?m)^P(SHELL|COMP|BAR|BEAM|ROD)", bulk):
        others -= {b"CBAR", b"CROD", *_NASTRAN_SHEETS}
    if others:
        raise InputError(
            f"{min(others)[:16].decode()} cards are not supported; give one file of only solid "
            "elements, or only CTRIA and CQUAD elements in a plane"
        )
    if re.search(rb"(?m)^C(?!ORD)[A-Z0-9]+ *\*", bulk):
        raise InputError("meshio skips elements in large-field format; write them in small fields")
    if re.search(rb"(?m)^GRDSET", bulk) and re.search(rb"(?m)^CORD", bulk):
        raise InputError(_LOCAL_FRAMES)
    return bulk
