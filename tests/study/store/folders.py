"""What the tests of result folders share."""

import json
from pathlib import Path

import jax

import jaxopf

SAMPLES = Path(__file__).parents[1]
SMALL = {"key": jax.random.key(0), "replications": 2, "evaluations": 2000}


def solve(out, **changes):
    return jaxopf.solve("ieee30-fuel", out=out, **SMALL | changes)


def snapshot(folder):
    """Differs if a file is added, removed or written again, even with the same bytes."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def edit_header(folder, change):
    header = json.loads((folder / "study.json").read_text())
    change(header)
    (folder / "study.json").write_text(json.dumps(header))
