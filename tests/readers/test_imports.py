"""The libraries of one format do not slow down the start of a command that reads another."""

import ast
from pathlib import Path

from slepdask import readers

SLOW = ("h5py", "zarr", "dask", "scipy.")


def test_no_reader_imports_a_slow_library_with_its_module():
    imported = set()
    for path in Path(readers.__file__).parent.rglob("*.py"):
        for statement in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(statement, ast.Import):
                imported |= {alias.name for alias in statement.names}
            elif isinstance(statement, ast.ImportFrom):
                imported |= {f"{statement.module}.{alias.name}" for alias in statement.names}
    assert "numpy" in imported
    assert not [name for name in imported if name.startswith(SLOW)]
