"""Compare names as people would: whatever their case, accents and punctuation."""

import re
import unicodedata
from collections.abc import Sequence

_BRACKETS = re.compile(r"\s*[\[(].*")


def words(name: str) -> str:
    """'GMTIntervalEnd' and 'gmt_interval_end' both give 'gmt interval end'."""
    bare = "".join(mark for mark in unicodedata.normalize("NFKD", name) if not unicodedata.combining(mark))
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", bare)
    return " ".join(re.findall(r"[^\W_]+", parted.casefold()))


def says(name: str, pattern: str) -> bool:
    """Whether the name holds one of the pattern's words."""
    return re.search(rf"\b(?:{pattern})\b", words(name)) is not None


def matches(wanted: str, names: Sequence[str], *, partly: bool = True) -> list[int]:
    """The places of the names that fit best: to the letter, then loosely, then without a unit, then in part."""
    loose = words(wanted).replace(" ", "")
    tests = [
        lambda name: name == wanted,
        lambda name: name.casefold() == wanted.strip().casefold(),
        lambda name: loose and words(name).replace(" ", "") == loose,
        lambda name: loose and words(_BRACKETS.sub("", name)).replace(" ", "") == loose,
        lambda name: loose and partly and f" {words(wanted)} " in f" {words(name)} ",
    ]
    found = ([place for place, name in enumerate(names) if test(name)] for test in tests)
    return next(filter(None, found), [])


def typed(text: str) -> str:
    """As it would be typed after a flag."""
    return text if re.fullmatch(r"[\w.=/:+-]+", text) else f'"{text}"'
