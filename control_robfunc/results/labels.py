"""Finding a requirement by the start of its label."""

import re
from collections.abc import Sequence
from typing import Any


def full_label(labels: Sequence[Any], key: Any) -> Any:
    """`key` if it is one of `labels`, else the only one whose first words it is, else None."""
    if not isinstance(key, str):
        return None
    if key in labels:
        return key
    found = [label for label in labels if str(label).startswith(f"{key} ")]
    # Release 0.1.0 called the first PeakGain "peak gain", and the others by their place.
    if old := re.fullmatch(r"peak gain(?: \((\d+)\))?", key):
        places = {str(k): x for k, x in enumerate(labels, 1) if str(x).startswith("peak gain ")}
        found = [label for place, label in places.items() if old[1] in (None, place)][:1]
    return found[0] if len(found) == 1 else None
