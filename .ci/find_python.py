"""Prints the newest Python on the path or in pyenv, of a version such as 3.13 if one is given."""

import os
import re
import shutil
import sys
from pathlib import Path

wanted = tuple(map(int, sys.argv[1].split("."))) if sys.argv[1:] else ()
root = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
found = {sys.version_info[:3]: Path(sys.executable)}
if wanted and (on_path := shutil.which(f"python{sys.argv[1]}")):
    found[wanted] = Path(on_path)
for folder in root.glob("versions/*"):
    if re.fullmatch(r"\d+\.\d+\.\d+", folder.name):
        found[tuple(map(int, folder.name.split(".")))] = folder / "bin" / "python"
fitting = [version for version in found if version[: len(wanted)] == wanted]
print(found[max(fitting)]) if fitting else sys.exit(f"CI needs Python {sys.argv[1]}.")
