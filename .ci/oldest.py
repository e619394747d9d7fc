"""Print the oldest versions that setup.cfg allows, as pip constraints."""

import re
from pathlib import Path

for name, version in re.findall(r"^ +([\w-]+)>=([\d.]+)$", Path("setup.cfg").read_text(), re.M):
    print(f"{name}=={version}")
