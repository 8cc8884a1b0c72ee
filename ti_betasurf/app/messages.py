"""The pipeline's messages, for someone who has no terminal."""

import os
import re
from pathlib import Path

_SENTENCE_END = re.compile(r"(?<=[.?])\s+(?=[A-Z`])")
_FOR_A_TERMINAL = re.compile(r"(?<![\w-])--[a-z]|`|docs/|\w\.json\b")
_ALTERNATIVE = re.compile(r"[,;]? or [^,;]*(--[a-z]|`|\w\.json\b).*\.$")


def plainly(message: str, *folders: Path) -> str:
    """Without the paths of `folders`, and without the cures that need a command line."""
    for folder in folders:
        message = message.replace(f"{folder}{os.sep}", "").replace(f"{folder}: ", "")
        message = message.replace(str(folder), "this scan")
    first, *others = (_ALTERNATIVE.sub(".", x) for x in _SENTENCE_END.split(message.strip()))
    text = " ".join([first, *(x for x in others if not _FOR_A_TERMINAL.search(x))])
    starts_with_a_name = re.match(r"\S*[._]\w", text)
    return text if starts_with_a_name else text[:1].upper() + text[1:]
