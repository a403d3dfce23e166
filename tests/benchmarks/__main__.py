"""Run every benchmark, or those named: python -m tests.benchmarks [NAME ...]"""

import sys
from importlib import import_module

NAMES = [
    "small",
    "engine",
    "samples",
    "strata",
    "survey",
    "panel",
    "lee_carter",
    "reading",
    "bayes",
    "limits",
]

for name in sys.argv[1:] or NAMES:
    if name not in NAMES:
        sys.exit(f"There is no benchmark {name!r}. Choose from {', '.join(NAMES)}.")
    import_module(f"tests.benchmarks.{name}").main()
