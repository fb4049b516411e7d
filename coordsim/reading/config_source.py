"""The source that a config's [data] table names."""

import glob
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from coordsim.reading.adapters.sql.adapter import Sql
from coordsim.storage.atomic import as_path

SOURCE_FIELDS = ("path", "sql")


def source_in_config(data: Mapping[str, Any], folder: Path) -> Any:
    """Paths are relative to `folder`, the config's own."""
    if "sql" in data:
        return Sql(data["sql"], folder)
    path = data["path"]
    if not isinstance(path, str | os.PathLike | list | tuple):
        return path
    paths = [as_path(one, "path") for one in (path if isinstance(path, list | tuple) else [path])]
    # Only the config's own path may be a pattern, whatever its folder is called.
    return [
        folder / one if os.path.exists(folder / one) else Path(glob.escape(str(folder))) / one
        for one in paths
    ]
