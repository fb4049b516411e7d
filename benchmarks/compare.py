"""The error of coordsim beside other sketches, at equal entries and equal bytes, as Markdown."""

import argparse
import bisect
import tempfile
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sketches
from markdown_tables import print_table
from sketches import Floats

import coordsim

DATASETS = Path(__file__).resolve().parent.parent / "datasets"
ENTRIES, BYTES = 256, 3072
FLOATS = BYTES // 4  # a peer stores a 4-byte number, and nothing else is counted against it
TRIALS, SEED = 2000, 0

Line = dict[str, str]
Errors = dict[str, float]  # by method


class Question(NamedTuple):
    """One power and one estimator serve every pair. All estimates are calibrated."""

    title: str
    norm: int
    power: float
    estimate: dict[str, Any]
    scales: bool = False  # whether each row is first divided by its own norm

    def answer(self, distance: Any) -> Any:
        """From the distance of the rows, once they are scaled."""
        return distance**2 / 2 if self.estimate["query"] == "cosine" else distance

    def truth(self, rows: Floats) -> float:
        return self.answer(np.linalg.norm(rows[0] - rows[1], self.norm))


QUESTIONS = [
    Question("L1", 1, 0.7, {"query": "distance"}),
    Question("L1 of shares", 1, 0.7, {"query": "distance", "normalize": True}, True),
    Question("L2", 2, 1.25, {"query": "distance", "p": 2, "estimator": "optimal"}),
    Question("1 - cosine", 2, 1.25, {"query": "cosine", "estimator": "optimal"}, True),
]


@dataclass(eq=False)
class Case:
    name: str
    file: str
    row: str
    key: list[str]
    value: str
    pairs: list[tuple[Any, Any]]
    has_uuids: bool = False  # whether a random UUID, as text, stands in for each key
    store_keys: bool = True

    @property
    def key_columns(self) -> list[str]:
        return ["uuid"] if self.has_uuids else self.key

    @property
    def columns(self) -> dict[str, Any]:
        return {"row": self.row, "key": self.key_columns, "value": self.value}

    @cached_property
    def lines(self) -> pd.DataFrame:
        table = pd.read_parquet(DATASETS / self.file, columns=[self.row, *self.key, self.value])
        labels = [label for pair in self.pairs for label in pair]
        table = table[table[self.row].isin(labels)].dropna()
        if not self.has_uuids:
            return table
        keys, random = table.groupby(self.key), np.random.default_rng(SEED)
        uuids = [str(uuid.UUID(bytes=random.bytes(16), version=4)) for _ in range(keys.ngroups)]
        return table.assign(uuid=np.array(uuids)[keys.ngroup()])

    @cached_property
    def sums(self) -> pd.Series:
        """By key and row, summed without coordsim so that the truth is independent of it."""
        return self.lines.groupby([*self.key_columns, self.row])[self.value].sum()

    @cached_property
    def matrix(self) -> pd.DataFrame:
        """Rows by keys."""
        return self.sums.unstack(fill_value=0).T.astype(float)

    def sample(self, lines: pd.DataFrame, **options: Any) -> coordsim.Samples:
        return coordsim.sample(lines, **self.columns, **options, store_keys=self.store_keys)

    def rows(self, pair: tuple[Any, Any], question: Question) -> Floats:
        rows = self.matrix.loc[list(pair)].to_numpy()
        rows = rows[:, rows.any(axis=0)]
        norms = np.linalg.norm(rows, question.norm, axis=1, keepdims=True)
        return rows / norms if question.scales else rows

    def title(self, pair: tuple[Any, Any]) -> str:
        return f"{self.name} {pair[0]}, {pair[1]}"


def most_entries(samples_of: Callable[[int], coordsim.Samples]) -> int:
    """The largest k at which a real compact file of the compared rows fits the budget."""

    def bytes_a_row(k: int) -> float:
        samples = samples_of(k)
        with tempfile.TemporaryDirectory() as folder:
            samples.save(path := Path(folder) / "samples.parquet", compact=True)
            return path.stat().st_size / len(samples.rows)

    return bisect.bisect_right(range(1, BYTES), BYTES, key=bytes_a_row)


@cache
def our_entries(case: Case, power: float) -> int:
    samples = case.sample(case.lines, k=BYTES, power=power, salt=SEED)
    return most_entries(samples.downsample)


@cache
def top_entries(case: Case) -> int:
    """The top k are written as rows kept whole, so they get the same compact encoding."""
    by_row = case.sums.sort_values(ascending=False, kind="stable").reset_index().groupby(case.row)
    return most_entries(lambda k: case.sample(by_row.head(k), k=k))


def cases() -> list[Case]:
    years = [(year, 2017) for year in (2016, 2007, 1987, 1950)]
    miles, plain = (["tailnum"], "distance"), ("row", ["key"], "value")
    return [
        Case("Names", "babynames.parquet", "year", ["name", "sex"], "n", years),
        Case("Months", "flights.parquet", "month", *miles, [(7, 8), (1, 7)]),
        Case("Airports", "flights.parquet", "origin", *miles, [("EWR", "LGA"), ("EWR", "JFK")]),
        Case("Retail", "retail.parquet", *plain, [("2011-01", "2011-02"), ("2011-10", "2011-11")]),
        Case(
            "Austen", "austen.parquet", *plain, [("persuasion", "emma"), ("emma", "mansfieldpark")]
        ),
    ]


def relative_rmse(estimates: Floats, truth: float) -> float:
    return float(np.sqrt(np.mean((estimates / truth - 1) ** 2)))


def our_errors(case: Case, question: Question, k: int) -> list[float]:
    """For each pair."""
    config = {
        "data": {"path": case.lines, "pairs": case.pairs, **case.columns},
        "sampling": {"k": k, "power": question.power},
        "estimate": question.estimate | {"calibrate": True},
        "run": {"trials": TRIALS, "salt": SEED},
    }
    by_pair = coordsim.run(config).trials["estimate"].to_numpy().reshape(len(case.pairs), -1)
    by_pair = 1 - by_pair if question.estimate["query"] == "cosine" else by_pair
    return [
        relative_rmse(estimates, question.truth(case.rows(pair, question)))
        for pair, estimates in zip(case.pairs, by_pair, strict=True)
    ]


def top_errors(rows: Floats, question: Question, k: int) -> pd.Series:
    """For each of its estimators. Nothing is random, so there are no trials."""
    distances = pd.Series(sketches.top_k_distances(rows, k, question.norm))
    if question.norm == 1:
        distances = sketches.within_totals(distances, tuple(rows.sum(axis=1)))
    return abs(question.answer(distances) / question.truth(rows) - 1)


def independent_sums(rows: Floats, terms: Floats, power: float) -> Floats:
    random = np.random.default_rng(SEED)
    return np.array(
        [sketches.independent_sum(rows**power, terms, ENTRIES, random) for _ in range(TRIALS)]
    )


def l1_peers(rows: Floats, question: Question) -> tuple[Errors, Errors]:
    """At equal entries and at equal bytes. These do not depend on the keys' length."""
    totals, true = tuple(rows.sum(axis=1)), question.truth(rows)

    def error(estimates: Floats) -> float:
        return relative_rmse(sketches.within_totals(estimates, totals), true)

    def cauchy(size: int) -> float:
        """On any data, two sketches differ by L1 times independent Cauchy variables."""
        draws = np.random.default_rng(SEED).standard_cauchy((TRIALS, size))
        return error(true * sketches.cauchy_l1(draws))

    apart = error(sum(totals) - 2 * independent_sums(rows, rows.min(axis=0), 1))
    return (
        {
            "Independent": apart,
            "MinHash": sketches.ideal_minhash_error(true, totals, ENTRIES),
            "Cauchy": cauchy(ENTRIES),
        },
        {
            "MinHash, 3 KB": sketches.ideal_minhash_error(true, totals, BYTES, bits=8),
            "Cauchy, 3 KB": cauchy(FLOATS),
        },
    )


def l2_peers(rows: Floats, question: Question) -> tuple[Errors, Errors]:
    difference, random = rows[0] - rows[1], np.random.default_rng(SEED)
    answer, true = question.answer, question.truth(rows)

    def count_sketch(size: int) -> float:
        """It is linear, so it takes the difference."""
        sketched = [
            difference @ sketches.count_projection(len(difference), size, random)
            for _ in range(TRIALS)
        ]
        return relative_rmse(answer(sketches.count_l2(np.array(sketched))), true)

    squared = (rows**2).sum() - 2 * independent_sums(rows, rows.prod(axis=0), question.power)
    apart = relative_rmse(answer(np.sqrt(squared.clip(0))), true)
    return (
        {"Independent": apart, "CountSketch": count_sketch(ENTRIES)},
        {"CountSketch, 3 KB": count_sketch(FLOATS)},
    )


def contest(
    compared: list[Case], question: Question, peers: list[Errors], by_bytes: bool
) -> pd.DataFrame:
    """Errors by pair and method. Top k takes the estimator with the least mean error here."""
    ours, tops = [], {}
    for case in compared:
        k = our_entries(case, question.power) if by_bytes else ENTRIES
        top_k = top_entries(case) if by_bytes else ENTRIES
        ours += our_errors(case, question, k)
        for pair in case.pairs:
            tops[case.title(pair)] = top_errors(case.rows(pair, question), question, top_k)
    top = pd.DataFrame(tops).T
    best = top.mean().idxmin()
    errors = pd.DataFrame({"coordsim": ours, "Top k": top[best]})
    budget = f"{BYTES} bytes{', UUIDs' * compared[0].has_uuids}" if by_bytes else "equal entries"
    print(
        f"{question.title}, {budget}: top k takes {best}. With its best estimator for each pair, "
        f"it would beat coordsim on {(top.min(axis=1) < ours).sum()}.\n"
    )
    return errors.join(pd.DataFrame(peers, index=errors.index))


def percents(errors: pd.Series) -> Line:
    """The least is in bold."""
    return {
        name: ("**{:.2f}**" if error == errors.min() else "{:.2f}").format(100 * error)
        for name, error in errors.items()
    }


def beside_winner(errors: pd.Series) -> str:
    ours, winner = percents(errors)["coordsim"], errors.idxmin()
    beaten = f"{ours} ({winner.split(',')[0]} {100 * errors[winner]:.2f})"
    return ours if winner == "coordsim" else beaten


def entries_line(case: Case, keyless: Case) -> Line:
    line = {"Data": case.name, "Rows": str(len(case.matrix))}
    for keys, keyed in (("", case), ("No keys: ", keyless)):
        powers = {f"L{question.norm}": question.power for question in QUESTIONS}
        line |= {keys + name: str(our_entries(keyed, power)) for name, power in powers.items()}
        line[keys + "Top k"] = str(top_entries(keyed))
    line["UUIDs stored: L1"] = str(our_entries(replace(keyless, store_keys=True), powers["L1"]))
    return line


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("titles", nargs="*", help="only these questions")
    titles = parser.parse_args().titles
    compared, long_keys = cases(), {}
    with_uuids = [replace(case, has_uuids=True, store_keys=False) for case in compared]
    print_table("Entries that fit", list(map(entries_line, compared, with_uuids)))
    for question in QUESTIONS:
        if titles and question.title not in titles:
            continue
        peers = l1_peers if question.norm == 1 else l2_peers
        rows = [case.rows(pair, question) for case in compared for pair in case.pairs]
        by_entries, by_bytes = map(list, zip(*(peers(x, question) for x in rows), strict=True))
        few = contest(compared, question, by_entries, by_bytes=False)
        many = contest(compared, question, by_bytes, by_bytes=True)
        many = many.rename(columns={name: f"{name}, 3 KB" for name in ("coordsim", "Top k")})
        lines = [{"Rows": at} | percents(few.loc[at]) | percents(many.loc[at]) for at in few.index]
        print_table(question.title, lines)
        errors = contest(with_uuids, question, by_bytes, by_bytes=True)
        long_keys[question.title] = errors.apply(beside_winner, axis=1)
    print_table(
        "With UUIDs that are not stored",
        pd.DataFrame(long_keys).reset_index(names="Rows").to_dict("records"),
    )


if __name__ == "__main__":
    main()
