"""`domain.conventions`, which says how array files and `delta` are understood.

Up to release 1.1 every pixel that was not black lay inside a region, some marks of missing values
were read as numbers, and the hat of a `delta` was cut off at the ends of an axis. A stored case
that may depend on these rules records the ones that ran. If it has no record, it ran under the old.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

RELEASED, CURRENT = 1, 2

_DEPENDENT = re.compile(r"delta\s*\(|\.(?:png|tiff?|nc4?|h5|hdf5)$", re.IGNORECASE)


def depends_on_conventions(tables: Any) -> bool:
    """Return whether a case's tables call `delta`, or name an image, NetCDF or HDF5 array."""
    if isinstance(tables, Mapping):
        return any(depends_on_conventions(value) for key, value in tables.items() if key != "from")
    if isinstance(tables, list):
        return any(map(depends_on_conventions, tables))
    return isinstance(tables, str) and bool(_DEPENDENT.search(tables))


def recorded(tables: Mapping[str, Any], conventions: int) -> dict[str, Any]:
    """Return the tables with these conventions, if they depend on some and state none."""
    if "domain" not in tables or not depends_on_conventions(tables):
        return dict(tables)
    return {**tables, "domain": {"conventions": conventions, **tables["domain"]}}
