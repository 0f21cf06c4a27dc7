"""Reading a large table."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from astropy.table import Table
from timing import duration, figure, peak_bytes, rng, times, warm

import poppy_zerntx as zt


def tables():
    """A table of 100,000 rows and 36 terms"""
    yield "File", "Size", "Time", "Over `numpy.loadtxt` of the CSV", "Peak memory over the size"
    values = np.c_[np.arange(100_000) / 1000, rng.normal(size=(100_000, 36))]
    names = ["time", *(f"Z{j}" for j in range(1, 37))]
    with TemporaryDirectory() as folder:
        csv, fits = Path(folder, "series.csv"), Path(folder, "series.fits")
        np.savetxt(csv, values, "%.8f", ",", header=",".join(names), comments="")
        Table(values, names=names).write(fits)
        # A first column of text, in which each row's label is read in case it is a total.
        labelled = Path(folder, "labelled.csv")
        labelled.write_text(csv.read_text().replace("\n", "\nt").removesuffix("t"))

        def reader(path):
            return lambda: zt.read_coefficients(path, unit="nm", convention="noll")

        kinds = {csv: "CSV", labelled: "CSV with a label on each row", fits: "FITS"}
        readers = {path: reader(path) for path in kinds}
        floor, *spent = warm(
            [lambda: np.loadtxt(csv, delimiter=",", skiprows=1), *readers.values()], tuple
        )
        for (path, read), seconds in zip(readers.items(), spent, strict=True):
            size = path.stat().st_size
            yield (
                kinds[path],
                f"{figure(size / 1e6)} MB",
                duration(seconds),
                times(seconds / floor),
                times(peak_bytes(read) / size),
            )
