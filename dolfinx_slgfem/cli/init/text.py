"""Users' text in a case file."""

import json

__all__ = ["quoted"]


def quoted(text: object) -> str:
    """A TOML string on one line. TOML has JSON's escapes, and needs one more."""
    return json.dumps(str(text), ensure_ascii=False).replace("\x7f", "\\u007f")
