"""Run every script here briefly, one to a core, and fail if any does. No figure is judged.

Name modules, as in benchmarks.speed.cox, to run only those. None is skipped: one that lacks a
package, R or data fails. common.py says what makes the runs short.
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
    paths = [path.relative_to(HERE.parent) for path in sorted(HERE.rglob("*.py"))]
    return [".".join(p.with_suffix("").parts) for p in paths if p.stem not in ("smoke", "__init__")]


def runs(module):
    """Whether a script runs to its end. If not, its output is shown."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    env = os.environ | threads | {"DTSURV_SMOKE": "1", "MPLBACKEND": "Agg"}
    env["PYTHONPATH"] = os.pathsep.join(filter(None, [str(HERE.parent), env.get("PYTHONPATH")]))
    start = time.perf_counter()
    # In an empty folder, so that no kept result stands in for a run, and none is left behind.
    with tempfile.TemporaryDirectory() as folder:
        try:
            subprocess.check_output(
                [sys.executable, "-m", module],
                stderr=subprocess.STDOUT,
                cwd=folder,
                env=env,
                timeout=SECONDS_ALLOWED,
            )
            fault = ""
        except (subprocess.CalledProcessError, subprocess.TimeoutExpired) as error:
            fault = f"\n{(error.output or b'').decode(errors='replace')}{error}\n"
    seconds = time.perf_counter() - start
    print(f"{'FAILED' if fault else 'ok':7}{seconds:4.0f} s  {module}{fault}", flush=True)
    return not fault


def main(modules):
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        outcomes = list(pool.map(runs, modules))
    if failed := [module for module, ok in zip(modules, outcomes, strict=True) if not ok]:
        sys.exit(f"Failed: {', '.join(failed)}")
    print(f"All {len(modules)} ran.")


if __name__ == "__main__":
    main(sys.argv[1:] or scripts())
