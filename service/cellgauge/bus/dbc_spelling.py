"""Slips in one DBC statement that can only have been meant one way, put right."""

import re

from cellgauge.bus.frames import EXTENDED

_BEFORE_ID = (
    r'^([ \t]*(?:(?:CM_|BA_\s+"[^"\n]*")\s+(?:BO_|SG_)|BO_|VAL_|SIG_VALTYPE_|SG_MUL_VAL_|'
    r"SIG_GROUP_|BO_TX_BU_)[ \t]+)"
)
MESSAGE_ID = re.compile(_BEFORE_ID + r"(\d{1,10})\b", re.MULTILINE)
_HEX_ID = re.compile(_BEFORE_ID + r"(0[xX][\da-fA-F]{1,8})\b", re.MULTILINE)
_DIGIT_FIRST = re.compile(
    r"^([ \t]*(?:BO_[ \t]+\d+|SG_|(?:CM_[ \t]+SG_|VAL_|SIG_VALTYPE_|SG_MUL_VAL_|"
    r'BA_[ \t]+"\w*"[ \t]+SG_)[ \t]+\d+)[ \t]+)(\d+[A-Za-z_]\w*)',
    re.MULTILINE,
)
_LONGEST = 2000  # characters of a statement that is searched for slips
# For a statement with one of these keywords: what is wrong, its cure, and the warning.
_SLIPS = (
    (
        ("BO_", "SG_"),
        r"^(?!.*BO_)[ \t]*(?:(?:#|--).*|/\*.*\*/[ \t]*)$",
        "",
        "ignored a comment below this line",
    ),
    (("BO_",), r"(?<=\w)(?<!BO_)[-./](?=[\w./-]*[ \t]*:)", "_", "put _ for - . or / in a name"),
    (
        ("BO_",),
        r"\A([^:\n]*:[ \t]*\d+)(?:[ \t]+\w+,[ \t\w,]*)?[ \t]*$",
        r"\1 X",
        "ignored a missing or malformed sender",
    ),
    (
        ("SG_",),
        r'\A([^"\n]*"[^"\n]*")(?![ \t]*\w+(?:[ \t]*,[ \t]*\w+)*[ \t]*$)[ \t\w,]*$',
        r"\1 X",
        "ignored missing or malformed receivers",
    ),
    (("SG_",), r'(?<=[(\[|,\s-])\.(?=\d[^"\n]*")', "0.", "put 0 before a decimal point"),
    (("SG_",), r'\A([^"\n]*\))[ \t]*(?:\[[ \t|]*\][ \t]*)?"', r'\1 [0|0] "', "did without a range"),
    (
        ("CM_", "VAL_", "BA_"),
        r'\A([^";]*(?:"[^"]*"[^";]*)*(?<=["\d]))(?=\s*\Z)',
        r"\1;",
        "added a semicolon",
    ),
)


def mend_syntax(keyword: str, text: str) -> tuple[str, list[str]]:
    """The statement as cantools takes it, on as many lines, and what was done to it."""
    mends = []
    for keywords, slip, cure, mend in _SLIPS:
        if keyword in keywords and len(text) < _LONGEST:
            text, count = re.subn(slip, cure, text, flags=re.MULTILINE)
            mends += [mend] * bool(count)
    return text, mends


def mend_names(keyword: str, text: str) -> tuple[str, list[str]]:
    """The same for its identifier and its name."""
    named = []
    if match := _HEX_ID.match(text):
        text = f"{match[1]}{int(match[2], 16)}{text[match.end() :]}"
        named.append("read an identifier as hexadecimal")
    if (match := MESSAGE_ID.match(text)) and 0x7FF < int(match[2]) < 2**29:
        text = f"{match[1]}{int(match[2]) | EXTENDED}{text[match.end() :]}"
        named.append("took an identifier of over 11 bits as extended")
    if match := _DIGIT_FIRST.match(text):
        text = f"{match[1]}_{text[match.start(2) :]}"
        named.append("put _ before a name that starts with a digit")
    # Other statements only refer to the message or signal, whose own line has the warning.
    return text, named * (keyword in ("BO_", "SG_"))
