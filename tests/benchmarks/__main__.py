"""Run every benchmark, or those named: python -m tests.benchmarks [NAME ...]

`limits` takes long and needs 4 GB, so it runs only when named.
"""

import sys
from importlib import import_module

NAMES = [
    "small",
    "engine",
    "samples",
    "serial",
    "smoothing",
    "countries",
    "strata",
    "survey",
    "panel",
    "lee_carter",
    "reading",
    "bayes",
    "limits",
]

for name in sys.argv[1:] or NAMES[:-1]:
    if name not in NAMES:
        sys.exit(f"There is no benchmark {name!r}. Choose from {', '.join(NAMES)}.")
    import_module(f"tests.benchmarks.{name}").main()
