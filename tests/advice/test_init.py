"""What `init` proposes for raw tables, and when it asks."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import coordsim
from coordsim.cli.main import main

LINES = 600
RNG = np.random.default_rng(0)
TIMES = pd.Timestamp("2024-01-20") + pd.to_timedelta(np.arange(LINES) * 17, "h")
SHOP = pd.DataFrame(
    {
        "InvoiceNo": np.arange(LINES) // 3 + 5000,
        "StockCode": [f"A{n}" for n in RNG.integers(0, 30, LINES)],
        "Quantity": RNG.integers(-1, 9, LINES),
        "InvoiceDate": TIMES,
        "UnitPrice": RNG.random(LINES),
        "CustomerID": RNG.integers(100, 200, LINES),
    }
)
LOG = pd.DataFrame(
    {
        "ip": [f"10.0.0.{n}" for n in RNG.integers(0, 99, LINES)],
        "when": (TIMES[0] + (TIMES - TIMES[0]) / 80).strftime("%d/%b/%Y:%H:%M:%S +0000"),
        "url": [f"/{n}" for n in RNG.integers(0, 40, LINES)],
        "status": RNG.choice([200, 404], LINES),
    }
)
COUNTS = pd.DataFrame(RNG.poisson(3, (40, 15))).add_prefix("s").add_prefix("g", axis=0)


@pytest.fixture
def init(tmp_path, monkeypatch, capsys):
    """The [data] table that `init` wrote, or its message."""
    monkeypatch.chdir(tmp_path)

    def run(content, *flags):
        text = content if isinstance(content, str) else content.to_csv()
        (tmp_path / "a.csv").write_text(text)
        if main(["init", *([] if "--sql" in flags else ["a.csv"]), "--overwrite", *flags]):
            return capsys.readouterr().err
        return tomllib.loads((tmp_path / "experiment.toml").read_text())["data"]

    return run


def roles(data):
    return {name: value for name, value in data.items() if name not in ("path", "pairs")}


def truth():
    with open("experiment.toml", "rb") as file:
        config = tomllib.load(file) | {"run": {"trials": 2}, "estimate": {}}
    return coordsim.run(config).summary["truth"][0]


def test_shop_lines_become_products_by_month(init):
    data = init(SHOP)
    assert roles(data) == {
        **{"row": "InvoiceDate", "key": ["StockCode"], "value": "Quantity"},
        **{"negative": "drop", "every": "month"},
    }
    assert data["pairs"][0] == ["2025-01-01", "2025-02-01"]  # March is cut short
    sold = SHOP[SHOP["Quantity"] > 0].assign(month=lambda x: x["InvoiceDate"].dt.strftime("%Y-%m"))
    months = sold.pivot_table("Quantity", "StockCode", "month", "sum", fill_value=0)
    with pytest.warns(coordsim.CoordsimWarning, match="negative values"):
        assert truth() == (months["2025-01"] - months["2025-02"]).abs().sum()


@pytest.mark.parametrize(
    "extra",
    [
        {},
        {"answer": RNG.choice([200, 301, 404], LINES)},
        {"session_id": RNG.integers(0, 10**6, LINES), "seq": range(LINES)},
        {"seen": 1_700_000_000 + RNG.integers(0, 10**6, LINES)},
    ],
)
def test_ids_times_and_statuses_are_no_values(init, extra):
    expected = {"row": "when", "key": ["url"], "date_format": "%d/%b/%Y:%H:%M:%S %z"}
    assert roles(init(LOG.assign(**extra))) == expected | {"every": "day"}


def test_it_asks_when_it_cannot_tell(init):
    two = LOG.assign(x=RNG.integers(0, 999, LINES), y=RNG.integers(0, 999, LINES))
    assert "It may be 'x', 'y'. Say so with --value, or with --count" in init(two)
    assert init(two, "--value", "y")["value"] == "y" and "value" not in init(two, "--count")
    assert "--row" in init(LOG.drop(columns="when").assign(x=1.5))
    assert "to_timestamp" in init(LOG.drop(columns="when").assign(time=range(10**9, 10**9 + LINES)))
    assert "--date-format '%m/%d/%Y'" in init("day,k,n\n01/02/2024,a,1\n01/03/2024,a,2\n")
    assert "--header" in init("2024-01-01,a,17\n2024-01-02,a,3\n")


def test_count_tables(init):
    assert roles(init(COUNTS.rename_axis("gene"))) == {"key": ["gene"], "wide": "rows"}
    assert truth() == (COUNTS["s13"] - COUNTS["s14"]).abs().sum()
    assert roles(init(COUNTS.T)) == {"row": "index", "wide": "keys"}
    assert truth() == (COUNTS["s13"] - COUNTS["s14"]).abs().sum()


@pytest.mark.slow
def test_several_row_columns_and_a_query(init):
    query = "SELECT *, CustomerID % 2 AS shop FROM 'a.csv' WHERE Quantity > 0"
    data = init(SHOP, "--sql", query, "--row", "shop", "--row", "InvoiceDate", "--every", "year")
    assert data["sql"] == query and data["pairs"][0] == [[1, "2024-01-01"], [1, "2025-01-01"]]
    sold = SHOP[(SHOP["Quantity"] > 0) & (SHOP["CustomerID"] % 2 == 1)]
    years = sold.pivot_table(
        "Quantity", "StockCode", sold["InvoiceDate"].dt.year, "sum", fill_value=0
    )
    assert truth() == (years[2024] - years[2025]).abs().sum()


def test_control_characters_in_names_and_labels_are_escaped(init, capsys, tmp_path):
    data = init(
        "site\x1b[2J,key,n\n\x1b[31m,a,1\n\x1b[31m,b,1\n\x9b2J,a,2\n\x9b2J,b,2\n",
        "--row",
        "site\x1b[2J",
    )
    assert sorted(data["pairs"][0]) == ["\x1b[31m", "\x9b2J"]
    shown = capsys.readouterr().err + (tmp_path / "experiment.toml").read_text()
    assert not {"\x1b", "\x9b"} & set(shown)


@pytest.mark.parametrize("name", ["s{}", "{}", "10317.{}", "day{}"])
@pytest.mark.parametrize("ids", ["otu{}", "40{}"])
@pytest.mark.parametrize("title", ["", "# Constructed from biom file\n"])
def test_a_biom_table_is_wide_whatever_its_samples_are_called(init, name, ids, title):
    counts = COUNTS.set_axis([name.format(7 * n % 15) for n in range(15)], axis=1)
    counts = counts.set_axis(map(ids.format, range(40))).assign(taxonomy="k__Bacteria; p__")
    data = init(title + counts.to_csv(sep="\t", index_label="#OTU ID"))
    assert roles(data) == {"key": ["#OTU ID"], "wide": "rows"}
