"""Print the oldest and the newest Python here that setup.cfg allows, from PATH and from pyenv."""

import os
import re
import subprocess
import sys
from pathlib import Path

ASK = "import ensurepip, sys; print(sys.implementation.name, sys.version_info[1], sys.executable)"

least = int(re.search(r"python_requires = >=3\.(\d+)", Path("setup.cfg").read_text())[1])
pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
candidates = [
    path
    for folder in [*pyenv.glob("versions/*/bin"), *map(Path, os.get_exec_path())]
    for path in folder.glob("python3*")
    if re.fullmatch(r"python3(\.\d+)?", path.name) and "shims" not in path.parts
]
found = {}
for path in candidates:
    answer = subprocess.run([path, "-c", ASK], capture_output=True, text=True)
    if answer.returncode == 0:
        name, minor, executable = answer.stdout.strip().split(maxsplit=2)
        if name == "cpython" and int(minor) >= least:
            found.setdefault(int(minor), executable)
if len(found) < 2:
    sys.exit(f"CI needs two versions of Python from 3.{least} on, and found {list(found.values())}")
print(found[min(found)], found[max(found)], sep="\n")
