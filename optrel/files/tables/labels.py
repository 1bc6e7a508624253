"""Whether the labels of rows belong to one series, as B1, B2 and C1 do."""

import re
from collections import Counter
from statistics import mode

from optrel.files.tables.cells import TOP, is_missing, number_in

_DITTO_MARKS = ('"', "''", "〃", "„", "“", "”", "»")


def label_kind(cell: str) -> str:
    """What the labels of one series have in common: B7 and C12 are both "a0", and 7 is "0"."""
    if not re.search(r"\d", cell):
        return "word" if len(cell) > 1 else "letter" * len(cell)
    if number_in(cell):
        return "0"
    parts = re.findall(r"\d+|[^\W\d_]+", cell)[:2]
    return "".join("0" if part.isdigit() else "a" for part in parts)


def unlike(labels: list[str]) -> list[bool]:
    """Which labels stand out from the first ones. An empty one or a ditto mark does not."""
    first = [label for label in labels[: (len(labels) + 1) // 2][:TOP] if label] or [""]
    usual, repeats = mode(map(label_kind, first)), Counter(labels)
    # The very first row may itself be a summary.
    series = first[1:] or first
    shapes, stems = set(map(_shape, series)), set(map(_stem, series))
    first_words = {word for label in first for word in label.split()[:1]}
    alphabets = {(label.isascii(), label.isupper()) for label in series}

    def is_unlike(label: str) -> bool:
        if re.search(r"\d", label):
            # "Mean of 10" and "B1-B9" stand out among B1 and B2, but C1, 3 and B9a do not.
            is_new = len(stems) == 1 and _stem(label) not in (*stems, "")
            shape, (known, *others) = _shape(label), shapes
            is_longer = len(shape) > len(known) and "0" in shape.removeprefix(known)
            return is_new or (is_longer and not others)
        if not label or label in _DITTO_MARKS or is_missing(label):
            return False
        if usual == "word":  # a lone word among "North" and "South", or "Bar A" and "Bar B"
            is_new = len(first_words) == 1 and label.split()[0] not in first_words
            return repeats[label] == 1 and (is_new or 2 * len(repeats) <= len(labels) + 1)
        return label_kind(label) != usual or (label.isascii(), label.isupper()) not in alphabets

    return list(map(is_unlike, labels))


def _shape(label: str) -> str:
    return "0" if number_in(label) else re.sub(r"\d+", "0", re.sub(r"[^\W\d_]+", "a", label))


def _stem(label: str) -> str:
    return word[0] if (word := re.match(r"[^\W\d_]{4,}", label)) else ""
