"""The lines of a text file, packed or not."""

import gzip
import lzma
import zlib
from pathlib import Path

from rbfpde._text import check_file, marked_encoding
from rbfpde.errors import InputError

#: The largest table, after unpacking.
MAX_BYTES = 2**29


def _unpacked(path: Path) -> bytes:
    check_file(path)
    try:
        with path.open("rb") as raw:
            magic = raw.read(6)
            raw.seek(0)
            file: gzip.GzipFile | lzma.LZMAFile | None = None
            if magic.startswith(b"\x1f\x8b"):
                file = gzip.GzipFile(fileobj=raw)
            elif magic == b"\xfd7zXZ\0":
                file = lzma.LZMAFile(raw)  # noqa: SIM115 (it holds nothing but `raw`)
            # The size is counted first, so that a file over the limit is never held.
            source, size = file or raw, 0
            while size <= MAX_BYTES and (block := source.read(2**22)):
                size += len(block)
            if size > MAX_BYTES:
                raise InputError(f"it unpacks to more than the limit of {MAX_BYTES >> 20} MiB")
            source.seek(0)
            return source.read()
    except (EOFError, lzma.LZMAError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"it is damaged or cut short: {error}") from None
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}") from None


def read_lines(path: Path, encoding: str | None) -> list[str]:
    """The lines. Text that is not Unicode is read as Windows-1252, which can only affect names."""
    data = _unpacked(path)
    try:
        text = data.decode(encoding or marked_encoding(data))
    except LookupError:
        raise InputError(f"there is no encoding named {encoding!r}") from None
    except UnicodeError as error:
        if encoding or marked_encoding(data) != "utf-8":
            raise InputError(f"it cannot be decoded: {error}") from None
        text = data.decode("cp1252", errors="replace")
    text = text.removeprefix("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(
            "it is not text, nor named .xlsx, .mat, .nc or .npz; save it as one of those"
        )
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
