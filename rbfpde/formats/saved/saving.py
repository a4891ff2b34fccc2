"""`save` and `load`: a field as one .npz file of arrays and JSON. See docs/saved-fields.md."""

import json
import os
import tokenize
import zipfile
import zlib
from typing import Any

import numpy as np

from rbfpde._doubts import caution
from rbfpde.errors import InputError
from rbfpde.fields.field import Field
from rbfpde.formats.atomic import check_output, replacing
from rbfpde.linalg.memory import require_bytes

FORMAT, VERSION = "rbfpde", 1

_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    EOFError,
    NotImplementedError,
    RuntimeError,
)
_NONSENSE = (KeyError, IndexError, TypeError, ValueError, AttributeError, ZeroDivisionError)


def save(field: Any, path: str | os.PathLike[str]) -> None:
    """Write any field, solution or B-spline to a .npz file, from which `load` restores it exactly.

    Python functions are not stored. Only a material needs its function again, for stresses and
    fluxes, and that gives a warning. If writing fails, an existing file is left as it was.
    """
    from rbfpde.cardinal.bsplines import TensorBSpline
    from rbfpde.formats.saved.records import Writer

    if not isinstance(field, Field | TensorBSpline):
        raise InputError(f"save takes a field and then a path, got {field!r:.60} first")
    check_output(path, (".npz",))
    writer = Writer()
    document = {
        "format": FORMAT,
        "version": VERSION,
        "root": writer.encoded(field),
        "records": writer.records,
    }
    text = np.frombuffer(json.dumps(document, allow_nan=False).encode(), np.uint8)
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, document=text, **writer.arrays)
    if lost := sorted(writer.lost & {"young", "poisson", "viscosity", "conductivity"}):
        caution(
            f"{lost[0]} is a Python function, which is not saved, so the loaded solution will have "
            "no stress or flux; give it as a Field to keep it",
            stacklevel=2,
        )


def _read(file: Any) -> Any:
    from rbfpde.formats.saved.records import Reader

    if file.read(2) != b"PK":
        raise InputError("it is not a field that rbfpde saved")
    size = sum(entry.file_size for entry in zipfile.ZipFile(file).infolist())
    require_bytes(size, "loading it", "load it on a larger machine")
    file.seek(0)
    with np.load(file, allow_pickle=False) as archive:
        document = json.loads(archive["document"].tobytes()) if "document" in archive else {}
        if document.get("format") != FORMAT:
            raise InputError("it is not a field that rbfpde saved")
        if document["version"] > VERSION:
            raise InputError(
                f"it has format version {document['version']}, and this rbfpde reads up to "
                f"{VERSION}; upgrade rbfpde"
            )
        return Reader(document["records"], archive).decoded(document["root"])


def load(path: str | os.PathLike[str]) -> Any:
    """The field in a file that `save` wrote. Nothing is solved again, and no code is run."""
    try:
        with open(path, "rb") as file:
            return _read(file)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (*_DAMAGE, *_NONSENSE) as error:
        raise InputError(f"{path}: it is damaged or cut short ({error!s:.80})") from None
    except OSError as error:
        raise InputError(f"{path}: it cannot be read: {error.strerror or error}") from None
