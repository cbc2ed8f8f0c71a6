"""Prints the newest Python that pyenv has, or this one if it has none newer."""

import os
import re
import sys
from pathlib import Path

root = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
found = {sys.version_info[:3]: Path(sys.executable)}
for folder in root.glob("versions/*"):
    if re.fullmatch(r"\d+\.\d+\.\d+", folder.name):
        found[tuple(map(int, folder.name.split(".")))] = folder / "bin" / "python"
print(found[max(found)])
