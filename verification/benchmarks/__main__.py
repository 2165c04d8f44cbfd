"""All the benchmarks, or those named: `python -m verification.benchmarks [NAME ...]`."""

import subprocess
import sys

NAMES = ["series", "models", "kernels", "search", "integrals", "ode"]

for name in sys.argv[1:] or NAMES:
    if name not in NAMES:
        sys.exit(f"there is no benchmark {name}; choose from {', '.join(NAMES)}")
    # A process each, so that none finds another's caches warm.
    subprocess.run([sys.executable, "-m", f"verification.benchmarks.{name}"], check=True)
