"""Messages for a word that is not one of those allowed."""

import difflib
import reprlib
from collections.abc import Iterable


def quote(value: object) -> str:
    """A value as a message shows it: short, and on one line."""
    if isinstance(value, str):
        text = value if len(value) <= 60 else value[:57] + "..."
        return '"' + "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text) + '"'
    return str(value).lower() if isinstance(value, bool) else reprlib.repr(value)


def suggest(word: str, allowed: Iterable[str]) -> str:
    """The allowed word nearest to `word` as a question, or all of them if none is near."""
    by_lowercase = {option.lower(): option for option in allowed}
    near = difflib.get_close_matches(word[:60].lower(), by_lowercase, n=1)
    if near:
        return f"did you mean {quote(by_lowercase[near[0]])}?"
    return "choose from " + ", ".join(by_lowercase.values())
