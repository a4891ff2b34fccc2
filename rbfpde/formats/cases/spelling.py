"""Messages for a word that is not one of those allowed."""

import reprlib
from collections.abc import Iterable

from rbfpde._checks import suggestion


def quote(value: object) -> str:
    """A value as a message shows it: short, and on one line."""
    if isinstance(value, str):
        text = value if len(value) <= 60 else value[:57] + "..."
        return '"' + "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text) + '"'
    return str(value).lower() if isinstance(value, bool) else reprlib.repr(value)


def suggest(word: str, allowed: Iterable[str]) -> str:
    """The allowed word nearest to `word` as a question, or all of them if none is near."""
    options = list(dict.fromkeys(allowed))
    return suggestion(word[:60], options).removeprefix("; ") or "choose from " + ", ".join(options)
