"""The keys that mean the same in every protocol's results. None of them is required. Imports nothing heavy.

- `uncertainty`: a budget for each result that has one, under that result's key.
- `model`: the comparison with the recipe's `[model]` table.
- `…_doubtful`, if true: the record has another plausible reading. Listings, lots and comparisons say so.
- `checklist`: a row for each item of the recipe's table `checklist`, with its `item` and its `result`.
  A lot says how many of its pieces had an item whose result is `NOT_CHECKED`.
- `changes`: sentences on what differs from a baseline. The terminal gives each a line.
"""

from collections.abc import Mapping
from typing import Any

__all__ = ["CHANGES", "CHECKLIST", "NOT_CHECKED", "in_doubt", "unchecked_items"]

CHANGES, CHECKLIST, NOT_CHECKED = "changes", "checklist", "not checked"


def in_doubt(results: Mapping[str, Any]) -> bool:
    return any(key.endswith("_doubtful") and value is True for key, value in results.items())


def unchecked_items(checklist: object) -> list[str]:
    """Of the result `checklist`, which in a stored run may hold anything."""
    rows = checklist if isinstance(checklist, list) else []
    return [
        str(row.get("item")) for row in rows if isinstance(row, dict) and row.get("result") == NOT_CHECKED
    ]
