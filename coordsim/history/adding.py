"""The steps of an `add`, and the account of what it did."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from coordsim.errors import CoordsimError, check_choice, check_flag, warn
from coordsim.history import ledger
from coordsim.history.changes import Amendment, conformed
from coordsim.history.contents import Contents, in_one_state
from coordsim.history.delivery import Lines, finished_samples
from coordsim.history.ledger import Request
from coordsim.history.manifest import read_manifest
from coordsim.history.options import (
    Options,
    fixed_options,
    given_options,
    refuse_listed_keys,
    stores_keys,
    text_keys,
)
from coordsim.history.writing import make_change
from coordsim.labels.indexing import as_words, index_labels, label_list, sorted_distinct
from coordsim.labels.strays import far_from_the_rest
from coordsim.labels.unifying import unify_labels
from coordsim.sampling.keyless import without_keys
from coordsim.sampling.merging import EXISTING
from coordsim.sampling.relabelling import select_parts
from coordsim.sampling.sketch import Sketch
from coordsim.storage.places import Place
from coordsim.wording import counted, listed_words, number_text

NOTED_LOSS = 0.2  # of a row's total


class Replaced(NamedTuple):
    """A row that lost parts, with its totals."""

    row: Any
    before: float  # NaN if a file was damaged
    after: float

    @property
    def has_shrunk(self) -> bool:
        return abs(self.after) < (1 - NOTED_LOSS) * abs(self.before)

    def __str__(self) -> str:
        before = "unknown" if math.isnan(self.before) else number_text(self.before)
        return f"{as_words(self.row)} (total {before} before, {number_text(self.after)} now)"


@dataclass(frozen=True)
class Outcome:
    rows: list[Any] = field(default_factory=list)  # that were added or changed
    replaced: list[Replaced] = field(default_factory=list)

    def replaced_words(self) -> str:
        losses_first = sorted(self.replaced, key=lambda row: not row.has_shrunk)
        listed = listed_words([str(row) for row in losses_first[:11]], 10, "; ")
        return f"replaced {counted(len(self.replaced), 'row')}: {listed}"


def add(
    folder: Place, source: Any, existing: str, batch: str | None, force: bool, options: Options
) -> Outcome:
    if batch is not None and (not isinstance(batch, str) or not batch.strip()):
        raise CoordsimError(f"batch must be a name, such as 'web-2', not {batch!r}")
    request = Request(
        check_choice("existing", existing, EXISTING), batch, check_flag("force", force)
    )
    if request.force and existing != "replace":
        raise CoordsimError(
            'force is for existing="replace"; to add lines that look known, name them with batch'
        )
    new, fixed = _sampled(folder, source, request, given_options(options))
    if new is None:
        return Outcome()
    if not len(new.labels):
        warn("the data has no lines, so nothing is added")
        if batch is None or batch not in read_manifest(folder).parts["batch"]:
            return Outcome()
    return _landed(folder, ledger.named(new, batch), request, fixed)


def _sampled(
    folder: Place, source: Any, request: Request, given: Options
) -> tuple[Sketch | None, Options | None]:
    """The samples to add, unless all lines are known, and the options that they were drawn with."""
    manifest = read_manifest(folder)
    has_keys = stores_keys(folder, manifest, given)
    if (finished := finished_samples(source, request.existing)) is not None:
        if names := given.keys() - {"threads", "client", "store_keys"}:
            raise CoordsimError(f"these are samples already; leave out {', '.join(names)}")
        return finished if has_keys else without_keys(finished), None
    fixed = fixed_options(folder, manifest, given)
    if not has_keys:
        refuse_listed_keys(fixed)
    try:
        lines = Lines(source, fixed | text_keys(manifest) | given | {"store_keys": has_keys})
    except CoordsimError as error:
        if manifest.options is None and manifest.header and "key" not in given:
            raise CoordsimError(
                f"{error}. {folder} was made from samples, so give its options once, with this data"
            ) from None
        raise
    if len(lines.tables) < 2:
        _ = lines.whole_sample  # which tallies the lines too, in one reading
    if not request.looks_for_repeats:
        return lines.whole_sample, fixed
    fresh = in_one_state(folder, lambda contents: ledger.fresh_rows(contents, lines))
    return ledger.sample_fresh(lines, fresh), fixed


def _landed(folder: Place, new: Sketch, request: Request, fixed: Options | None) -> Outcome:
    skipped = list[int]()
    labels = new.labels
    outcome = Outcome()

    def plan(contents: Contents) -> Amendment:
        nonlocal skipped, labels, outcome
        if fixed is not None and contents.manifest.options not in (None, fixed):
            fixed_options(folder, contents.manifest, fixed)  # another writer has fixed them
        model, offered = conformed(contents, new)
        added, removed, skipped = ledger.decide(contents, offered, request)
        labels = offered.labels
        if len(added) < len(offered.sizes):
            offered = select_parts(offered, np.array(added, np.int64))
        change = Amendment(contents, model, removed, offered if added else None, fixed)
        outcome = _outcome_of(change)  # while the old files are there
        return change

    change = make_change(folder, plan)
    if skipped:
        ledger.note_skipped(labels, skipped, [], not change.is_empty)
    if change.new is not None:
        _warn_of_strays(change.contents, change.new)
    return outcome


def _outcome_of(change: Amendment) -> Outcome:
    contents = change.contents
    new = change.new or change.model
    held, added = unify_labels([contents.labels, new.part_labels])
    losing = sorted_distinct(held.take(np.array(change.removed, np.int64)))
    gained = np.bincount(index_labels(added, losing) + 1, new.totals, len(losing) + 1)[1:]
    members = contents.parts_under(losing)
    sound = contents.fetch(part for parts in members.values() for part in parts)
    totals = dict(zip(sound, (part.total for part in contents.read_parts(sound)), strict=True))
    removed = set(change.removed)
    replaced = []
    for row, label in enumerate(label_list(losing)):
        before = sum(totals.get(part, math.nan) for part in members[row])
        left = sum(totals.get(part, math.nan) for part in members[row] if part not in removed)
        replaced.append(Replaced(label, before, left + float(gained[row])))
    return Outcome(label_list(sorted_distinct(pa.concat_arrays([added, losing]))), replaced)


def _warn_of_strays(contents: Contents, new: Sketch) -> None:
    held, added = unify_labels([contents.labels, new.labels])
    labels = sorted_distinct(pa.concat_arrays([held, added]))
    is_new = index_labels(labels, added) >= 0
    strays = labels.filter(is_new & far_from_the_rest(new.layout.calendar(labels)))
    if len(strays):
        listed = listed_words(list(map(as_words, label_list(strays[:6]))), joint="; ")
        warn(f"these rows are far in time from all others: {listed}. If that is a fault, drop them")
