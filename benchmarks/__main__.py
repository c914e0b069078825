"""`python -m benchmarks [NAME …]` prints the tables of docs/performance.md."""

import importlib
import pkgutil
import sys

import benchmarks

NAMES = [
    name for _, name, _ in pkgutil.iter_modules(benchmarks.__path__) if name not in ("__main__", "common", "peers")
]

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from: {', '.join(NAMES)}.")
for name in sys.argv[1:] or NAMES:
    importlib.import_module(f"benchmarks.{name}").main()
    print()
