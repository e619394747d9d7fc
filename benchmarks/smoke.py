"""Run every script here briefly, one to a core, and fail if any does. No figure is judged.

Name scripts to run only those. None is skipped: one that lacks a package, R or data fails.
common.py says what makes the runs short.
"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

HERE = Path(__file__).resolve().parent
SECONDS_ALLOWED = 900  # for one script, which may have to compile the kernels on a busy machine


def scripts():
    """Every module, so that none has to be listed. One that only helps others is just imported."""
    return [path for path in sorted(HERE.rglob("*.py")) if path.name != "smoke.py"]


def runs(path):
    """Whether a script runs to its end. If not, its output is shown."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    env = os.environ | threads | {"DTSURV_SMOKE": "1", "MPLBACKEND": "Agg"}
    start = time.perf_counter()
    # In an empty folder, so that no kept result stands in for a run, and none is left behind.
    with tempfile.TemporaryDirectory() as folder:
        try:
            subprocess.check_output(
                [sys.executable, path],
                stderr=subprocess.STDOUT,
                cwd=folder,
                env=env,
                timeout=SECONDS_ALLOWED,
            )
            fault = ""
        except (subprocess.CalledProcessError, subprocess.TimeoutExpired) as error:
            fault = f"\n{(error.output or b'').decode(errors='replace')}{error}\n"
    seconds = time.perf_counter() - start
    print(f"{'FAILED' if fault else 'ok':7}{seconds:4.0f} s  {path.name}{fault}", flush=True)
    return not fault


def main(paths):
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        failed = [
            path.name for path, ok in zip(paths, pool.map(runs, paths), strict=True) if not ok
        ]
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")
    print(f"All {len(paths)} ran.")


if __name__ == "__main__":
    main([Path(name).resolve() for name in sys.argv[1:]] or scripts())
