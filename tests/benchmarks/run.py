"""Time symodels and its peers in turn, check that they agree, and print a Markdown table.

The exit code is 1 if any answers disagree. A missed target is only reported.
"""

import argparse
import compileall
import os
import platform
import re
import sys
from importlib import import_module, metadata
from pathlib import Path

BENCHMARKS = {
    "finite": "solving",
    "cold": "starting",
    "rolling": "solving",
    "vmi": "solving",
    "iterations": "solving",
    "batches": "solving",
    "certificates": "certifying",
    "own": "own",
    "own_commands": "own",
    "scaling": "solving",
    "commands": "starting",
    "gallery": "starting",
    "audit": "starting",
}
PACKAGES = ("numpy", "scipy", "sympy", "pandas", "casadi")


def machine():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    installed = {found.name.lower(): found.version for found in metadata.distributions()}
    versions = ", ".join(f"{name} {installed[name]}" for name in PACKAGES if name in installed)
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    return (
        f"{named[1] if named else platform.processor()}, {os.cpu_count()} cores, {memory:.0f} GB, "
        f"{platform.system()} {platform.machine()}; Python {platform.python_version()}, {versions}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    parser.add_argument("--cpu", action="store_true", help="processor time, for a busy machine")
    options = parser.parse_args()
    for name in set(options.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {name!r}; choose from {', '.join(BENCHMARKS)}")
    names = options.names or list(BENCHMARKS)
    if {"finite", "cold"} & {*names} and "casadi" not in metadata.packages_distributions():
        parser.error("finite and cold need CasADi: pip install '.[bench]'")
    # Everyone gets one thread. This must come before NumPy is imported.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    # An installed package has its bytecode, which a checkout may lack.
    compileall.compile_dir(Path(import_module("symodels").__file__).parent, quiet=1)
    from measure import Bench, Disagreement

    clock = "processor time" if options.cpu else "wall time"
    print(f"{machine()}. Medians of {clock}{', at reduced sizes' * options.quick}.\n")
    print("| Work | symodels | Against | Ratio | Target | Met |\n|---|---|---|---|---|---|")
    bench, failed = Bench(options.quick, options.cpu), False
    for name in names:
        try:
            for *cells, met in getattr(import_module(BENCHMARKS[name]), name)(bench):
                verdict = "" if met is None else "yes" if met else "**no**"
                print(f"| {' | '.join(cells)} | {verdict} |", flush=True)
        except Disagreement as error:
            print(f"{name}: the answers disagree: {error}", file=sys.stderr)
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
