"""The whole data of the rows under study: a sample that keeps everything."""

from dataclasses import replace
from typing import Any

import xxhash

from coordsim.labels.indexing import label_list
from coordsim.reading.options import ReadOptions
from coordsim.reading.reader import open_source
from coordsim.reading.report import warn_of_tiny_rows
from coordsim.reading.some_rows import RowChoice, RowSurvey
from coordsim.sampling.drawing.sampler import draw
from coordsim.sampling.hashing import fingerprints
from coordsim.sampling.options import KEEP_EVERYTHING
from coordsim.sampling.sketch import Sketch
from coordsim.simulation.generate import Generated, OwnGenerator


def load_population(
    source: Any, options: ReadOptions, rows: RowChoice | None, threads: int
) -> Sketch:
    """Every key of `rows`, or of all rows. The others are there, but empty."""
    if isinstance(source, Generated):
        return draw(open_source(source.matrix(), options), KEEP_EVERYTHING, True, "error", threads)
    if isinstance(source, OwnGenerator):
        source = source.data()
        if hasattr(source, "columns") and not (options.key or options.wide):
            row = options.row or "row"
            options = replace(options, row=row, key="key", value=options.value or "value")
    opened = open_source(source, options, threads)
    if rows is not None:
        opened = RowSurvey(opened, threads).only(rows, options)
    population = draw(opened, KEEP_EVERYTHING, False, options.missing, threads)
    if rows is None:
        warn_of_tiny_rows(population.labels, population.counts, options)
    return population


def fingerprint(population: Sketch, rows: list[int]) -> str:
    """A digest of these rows with their keys, attributes columns and values, however stored."""
    digest = xxhash.xxh3_128(repr(label_list(population.labels.take(rows))).encode())
    attributes = [population.keys[name].combine_chunks() for name in population.layout.attributes]
    arrays = [population.starts[rows], population.key_index, population.values, population.hashes]
    if attributes:
        arrays.append(fingerprints(attributes))
    for array in arrays:
        digest.update(array.data)
    return digest.hexdigest()
