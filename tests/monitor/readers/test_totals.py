"""Totals and headings, as funds' reports print them. The contents are made up."""

import random

import pytest

from tests.support.files import refused

RATED = {"set": "rating=BBB"}
DETAILED = "Name,ISIN,Quantity,Market Value\n"


def exposures(files, text, **flags):
    return files.portfolio(text, **RATED, **flags).exposure.tolist()


def report(rng, depth, style, details, holdings):
    """The lines of a random section and its sum. Its holdings' amounts are appended to `holdings`."""
    if depth == 0:
        holdings.append(rng.randint(1000, 99_999_999) / 100)
        return [f"Firm {len(holdings)}{details.format(len(holdings))},{holdings[-1]}"], holdings[-1]
    parts = [report(rng, depth - 1, style, details, holdings) for _ in range(rng.randint(1 if details else 2, 4))]
    lines = [line for part, _ in parts for line in part]
    total = sum(amount for _, amount in parts)
    gap = "," * details.count(",")
    title = f"Section {rng.choice('ABCDEFG')}"
    above, below = ([line.format(title=title, gap=gap, total=f"{total:.2f}") for line in side] for side in style)
    return above + lines + below, total


STYLES = {
    "headings with sums": (["{title}{gap},{total}"], []),
    "labelled totals above": (["Total {title}{gap},{total}"], []),
    "labelled totals below": ([], ["TOTAL: {title}{gap},{total}"]),
    "bare headings and subtotals": (["{title}{gap},"], ["Sub Total{gap},{total}"]),
    "nameless totals": ([], ["{gap},{total}"]),
    "sections' names below": ([], ["{title}{gap},{total}"]),
    "sums on both sides": (["{title}{gap},{total}"], ["Total{gap},{total}"]),
    "headings after gaps": (["", "{title}"], ["{title} total{gap},{total}"]),
}


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize(
    "columns", [(",ISIN", ",XX{:010}"), (",Quantity", ",{}"), ("", "")], ids=["isin", "units", "bare"]
)
def test_only_holdings_are_left_at_any_depth(files, style, columns):
    rng = random.Random(style)
    for depth in (2, 3, 4) * 3:
        holdings = []
        lines, _ = report(rng, depth, STYLES[style], columns[1], holdings)
        if len(holdings) > 1:
            text = f"Name{columns[0]},Market Value\n" + "\n".join(lines) + "\n"
            assert exposures(files, text) == holdings, text
            assert "differ" not in files.notices


def test_a_holding_without_details_stays_under_its_heading(files):
    rows = "Bonds,,,700\nA,X1,4,400\nB,X2,3,300\nRepo,,,50\nOvernight repo with Dunlin,,,50\nNet Assets,,,750\n"
    assert exposures(files, DETAILED + rows) == [400, 300, 50]


@pytest.mark.parametrize(
    "text",
    [
        "Name,Rating,Market Value\nHigh,AA,700\nA,AA,451\nB,AA,249\nLow,BB,300\nC,BB,171\nD,BB,129\n",
        "Name,ISIN,Price,Market Value\nFood,,99,700\nA,X1,98,451\nB,X2,99,249\nOil,,91,300\nC,X3,90,171\nD,X4,92,129\n",
        "Name,Market Value\nPortfolio,1000\nA,451\nB,249\nC,171\nD,129\n",
        "Name,Market Value\nA,451\nB,249\nC,171\nD,129\nYhteensä,1000\n",
    ],
)
def test_a_total_needs_no_known_label_and_may_carry_averages(files, text):
    assert exposures(files, text) == [451, 249, 171, 129]


def test_a_heading_with_its_share_of_the_fund_is_reconciled(files):
    rows = "Corporates (70%),,,750\nA,X1,4,451\nB,X2,3,249\nSovereigns - 30.0%,,,300\nC,X3,1,300\n"
    assert exposures(files, DETAILED + rows) == [451, 249, 300]
    assert "750, is not the sum of its rows, 700: they differ by 50" in files.notices


def test_totals_may_be_off_by_rounding(files):
    rows = "Bonds,,,1000.01\nA,X1,1,333.33\nB,X2,1,333.33\nC,X3,1,333.34\nGrand Total,,,1000.01\n"
    assert exposures(files, DETAILED + rows) == [333.33, 333.33, 333.34]
    assert "differ" not in files.notices


@pytest.mark.parametrize(
    "text",
    [
        DETAILED + "A,X1,4,400\nB,X2,3,300\nTotal bonds,,,950\n",
        DETAILED + "A,X1,4,400\nB,X2,3,300\n\nTotal:,,,950\n",
        DETAILED + "Total,,,950\nA,X1,4,400\nB,X2,3,300\n",
        "Total market value,950\n\n" + DETAILED + "A,X1,4,400\nB,X2,3,300\n",
    ],
)
def test_a_total_that_does_not_add_up_is_told_with_the_difference(files, text):
    assert exposures(files, text) == [400, 300]
    assert "950, is not the sum of its rows, 700: they differ by 250" in files.notices


@pytest.mark.parametrize("amounts", [[10, 5, 5], [5, 5, 5, 5], [2, 1, 1, 7, 3], [3, 1, 2, 6], [5, 6, 2, 3, 3, 1]])
def test_round_amounts_that_add_up_by_chance_are_holdings(files, amounts):
    rows = "".join(f"Firm {at},{amount}\n" for at, amount in enumerate(amounts))
    assert exposures(files, "Name,Notional\n" + rows) == amounts
    assert exposures(files, f"Name,Notional\n{rows}Total,{sum(amounts)}\n") == amounts


def test_an_unrated_loan_of_its_neighbours_size_is_a_holding(files):
    assert exposures(files, "Borrower,Balance,Rating\nA,5,\nB,5,BB\nC,5,BB\nD,5,\n") == [5] * 4


def test_a_filter_passes_over_text_but_not_over_a_typo(files):
    rows = "A,X1,4,400\nB,X2,0,300\nMaturity,in years,see note 4,7\n"
    assert exposures(files, DETAILED + rows, where="Quantity>0") == [400]
    with refused("line 2, column 'Quantity'"):
        exposures(files, DETAILED + rows.replace("X1,4", "X1,4O"), where="Quantity>0")


@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [
        ("", "Bonds,1000 Mills,700 A,400 B,300 Food,300 C,300 Total,1000", [400, 300, 300]),
        ("", "Bonds,1000 Mills,700 A,400 B,300 Food,300 C,180 D,120", [400, 300, 180, 120]),
        ("", "A,400 Total_Play_SA,45 Total_Mills,445 C,180 Total_Food,180 Total_Fund,625", [400, 45, 180]),
        (",ISIN", "Bonds,700,- A,400,X1 B,300,X2 Loans,180,- C,180,X3", [400, 300, 180]),
        (",Rating", "A,400,BB B,300,B Mills_Total,700,BB C,180,A Food_Total,180,A Total,880,BB", [400, 300, 180]),
    ],
)
def test_sections_whose_amounts_repeat(files, header, rows, expected):
    assert exposures(files, f"Name,Market Value{header}\n" + rows.replace(" ", "\n").replace("_", " ")) == expected


def test_a_row_without_a_name_that_sums_nothing_is_not_dropped(files):
    with refused("line 3", "name is empty"):
        exposures(files, "Company,Industry,Fair Value\nAlder,Mills,98\n,,48\nBirch,Freight,70\n")


def test_tapes_of_round_amounts_lose_no_loan(files):
    rng = random.Random(1)
    for _ in range(200):
        amounts = [rng.randint(1, 10) * 500_000 for _ in range(rng.randint(2, 30))]
        rows = "".join(f"Loan {at},{amount}\n" for at, amount in enumerate(amounts))
        assert exposures(files, f"Borrower,Balance\n{rows}" + rng.choice(["", f"Total,{sum(amounts)}"])) == amounts
