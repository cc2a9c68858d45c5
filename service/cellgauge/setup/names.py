"""The words in signals' and messages' names."""

import re
from functools import lru_cache

# Words, as regular expressions.
CELL = r"\w*cell\w*|celda\w*|brick\w*|zell\w*|block|cv|vc|cp"
BOARD = r"mod|module|slave|seg|segment|stack|board|cm[cu]|csc|bm[bu]"
EXTREME = r"\w*max\w*|\w?min\w*|\w+min|high\w*|low\w*"
LOWEST = r"\w?min|mini|minim\w*|\w+min|min(?:cell|volt|temp)\w*|low|lowest"
HIGHEST = r"\w*max\w*|high|highest"


@lru_cache(maxsize=4096)
def words(name: str) -> str:
    """`BMS_maxCellU3` as `bms max cell u 3`."""
    name = re.sub(r"(?i)high[_ -]?volt(?:age)?(?=[_ ]?(?:bat|pack|accu))", "Hv", name)
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name)).lower()


def says(name: str, vocabulary: str) -> bool:
    """Whether a name has a word that the regular expression `vocabulary` matches."""
    return bool(re.search(rf"\b(?:{vocabulary})\b", words(name)))
