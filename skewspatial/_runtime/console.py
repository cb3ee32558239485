"""Text for a console of any encoding."""

import sys


def printable(text: str) -> str:
    """Escape what the standard output cannot encode, such as a Polish name under cp1252."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
