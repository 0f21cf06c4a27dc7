"""Measure the package against its peers in one run, and print Markdown tables.

    python tests/benchmarks/run.py [the names of some of the SECTIONS]

Every timed call goes through the public API with a new geometry or new coefficients. A warm time
is the median of calls that alternate with the peer's; a first call has all caches empty.
"""

import os
import platform
import sys
from importlib.metadata import version

from broadband import averaging, chromatic, sums_of_maps
from fields import field, field_growth, surfaces
from files import tables, text_maps
from inverses import chosen_terms, cubes, far_and_many, maps, other_fits, registration, slope_series
from pixels import drawing, growth, high_order, psf, resampling, sweep
from transforms import batches, loops, matrices, refit, regions
from turbulence import turbulence

SECTIONS = (
    sweep,
    matrices,
    regions,
    batches,
    loops,
    refit,
    drawing,
    resampling,
    averaging,
    sums_of_maps,
    chromatic,
    psf,
    high_order,
    maps,
    chosen_terms,
    cubes,
    slope_series,
    other_fits,
    far_and_many,
    registration,
    field,
    surfaces,
    field_growth,
    turbulence,
    tables,
    text_maps,
    growth,
)

if __name__ == "__main__":
    packages = ", ".join(f"{p} {version(p)}" for p in ("numpy", "poppy", "prysm", "galsim"))
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {packages}")
    for section in SECTIONS:
        if section.__name__ in (sys.argv[1:] or [section.__name__]):
            header, *rows = section()
            print(f"\n## {section.__doc__}\n")
            for row in (header, ["---"] * len(header), *rows):
                print("|", " | ".join(row), "|", flush=True)
