"""The same content, saved in other ways, reads the same."""

import bz2
import csv
import gzip
import io
import json
import lzma
import random
import subprocess
import sys
import zipfile
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import odf.opendocument
import odf.table
import odf.text
import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
import xlwt

from monitor.domain.errors import InputError
from monitor.domain.portfolio import Portfolio, Row
from monitor.readers.formats import source
from monitor.readers.meanings.portfolio import read_portfolio
from tests.support.files import refused

HEADER = ["name", "exposure", "pd", "lgd"]
ROWS = [["Société Générale", 1250000.5, 0.015, 0.6], ["Acme, Inc", 2500.0, 0.948, 1.0], ["NA", 0.0, 0.011, 0.45]]
EXPECTED = Portfolio.of(Row(*row) for row in ROWS).to_json()
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]


def delimited(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return text.getvalue()


def workbook(sheets, formats=()):
    book = openpyxl.Workbook()
    saved = io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for cell, number_format in formats:
        sheet[cell].number_format = number_format
    book.save(saved)
    return saved.getvalue()


def parquet(table):
    saved = io.BytesIO()
    pyarrow.parquet.write_table(table, saved)
    return saved.getvalue()


def zipped(**members):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return saved.getvalue()


PLAIN = delimited([HEADER, *ROWS])
SAVED = {
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "cp1252": PLAIN.encode("cp1252"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "tabs": delimited([HEADER, *ROWS], delimiter="\t"),
    "bars": delimited([HEADER, *ROWS], delimiter="|"),
    "spaces": delimited([HEADER, *ROWS], delimiter=" "),
    "german": delimited([HEADER, *ROWS], delimiter=";").replace(".", ","),
    "separator hint": "sep=;\n" + delimited([HEADER, *ROWS], delimiter=";"),
    "all quoted": delimited([HEADER, *ROWS], quoting=csv.QUOTE_ALL),
    "titles and footers": "Loan book\nAs of,2024-01-31\n\n" + PLAIN + "Total,1252500.5,,\n\nPrepared by Risk\n",
    "empty rows and repeated headers": PLAIN.replace('"Acme', ',,,\n\nname,exposure,pd,lgd\n# a comment\n"Acme'),
    "a data frame's index": delimited([["", *HEADER], *([at, *row] for at, row in enumerate(ROWS))]),
    "gzip": gzip.compress(PLAIN.encode()),
    "bzip2": bz2.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode()),
    "zip": zipped(book=PLAIN),
    "json lines": "\n".join(map(json.dumps, RECORDS)),
    "json array": json.dumps(RECORDS, indent=2),
    "json from a service": json.dumps({"meta": {}, "data": [{"data": record} for record in RECORDS]}),
    "xlsx": workbook({"Notes": [["Read me"]], "Book": [["Loans"], [], [None, *HEADER], *([None, *r] for r in ROWS)]}),
    "parquet": parquet(pyarrow.Table.from_pylist(RECORDS)),
    "signs": 'Obligor,EAD,PD,Recovery\nSociété Générale,"$1,250,000.50",1.5%,40%\n"Acme, Inc",$2.5k,94.8%,0%\n'
    "NA,$0,110bp,55 %\n",
    "units in the header": "Issuer;Notional (EUR '000);PD (bp);LGD %\nSociété Générale;1.250,0005;150;60\n"
    "Acme, Inc;2,5;9480;100\nNA;0;110;45\n",
}


@pytest.mark.parametrize("way", SAVED)
def test_a_portfolio_reads_the_same_however_it_is_saved(files, way):
    assert files.portfolio(SAVED[way], name="file").to_json() == EXPECTED


def test_records_get_the_same_checks():
    assert read_portfolio(RECORDS).to_json() == EXPECTED
    assert len(read_portfolio([])) == 0
    with refused("row 2, column 'exposure'", "not a number"):
        read_portfolio([RECORDS[0], RECORDS[1] | {"exposure": "lots"}])


@pytest.mark.parametrize("seed", range(40))
def test_random_spellings_read_exactly_or_name_the_flag(files, seed):
    rng = random.Random(seed)
    group, mark = rng.choice([(",", "."), (".", ","), (" ", ","), ("'", "."), ("", "."), ("", ",")])
    pattern = rng.choice(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d", "%Y/%m/%d"])
    days = [date(2030, 1, 1) + timedelta(rng.randrange(40)) for _ in range(3)]
    amounts = [rng.randrange(1, 10 ** rng.randint(3, 7)) for _ in days]
    digits = rng.choice([0, 2, 3])
    spelled = [f"{amount:,.{digits}f}".translate({44: group, 46: mark}) for amount in amounts]
    rows = [[f"N{at}", spelled[at], "BB", day.strftime(pattern)] for at, day in enumerate(days)]
    text = delimited([["name", "exposure", "rating", "maturity"], *rows], delimiter=rng.choice(";\t|"))
    flags = {"decimal": "point" if mark == "." else "comma", "dates": "mdy" if pattern[1] == "m" else "dmy"}
    portfolios = [files.portfolio(text, **flags)]
    try:
        portfolios.append(files.portfolio(text))
    except ValueError as error:
        assert "--decimal" in str(error) or "--dates" in str(error)
    for portfolio in portfolios:
        assert portfolio.exposure.tolist() == amounts
        assert portfolio.maturity.tolist() == [(day - date(1970, 1, 1)).days for day in days]


def test_a_workbook_stores_a_shown_percentage_as_a_fraction(files):
    rows = [["name", "exposure", "PD (%)", "lgd"], ["A", 1, 0.015, 0.5]]
    assert files.portfolio(workbook({"S": rows}, [("C2", "0.00%")])).pd.tolist() == [0.015]
    assert files.portfolio(workbook({"S": rows}, [("C2", '0.000"%"')])).pd.tolist() == [0.00015]
    quotes = workbook({"S": [["date", "name", "spread"], [date(2020, 1, 2), 1234, 0.011]]}, [("C2", "0.0%")])
    assert files.values(quotes, "time", "name", "bp") == [("2020-01-02", "1234", 110)]


def test_one_workbook_may_hold_the_book_and_its_quotes(files):
    quotes = [["date", "name", "bp"], [date(2020, 1, 2), "A", 80]]
    both = workbook({"Quotes": quotes, "Book": [HEADER, *ROWS]})
    assert files.portfolio(both).to_json() == EXPECTED
    assert files.values(both, "bp") == [(80,)]
    twice = workbook({"2023": [HEADER, ROWS[0]], "2024": [HEADER, *ROWS]})
    with refused("'2023', '2024'", "--sheet"):
        files.portfolio(twice)
    assert files.portfolio(twice, sheet="2024").to_json() == EXPECTED


def test_parquet_types(files):
    columns = {
        "ticker": pyarrow.array(["A"]).dictionary_encode(),
        "bp": [Decimal("1.250")],
        "recovery": pyarrow.array([0.35], pyarrow.float32()),
        "__index_level_0__": pyarrow.array(
            [datetime(2020, 1, 2, 15, tzinfo=UTC)], pyarrow.timestamp("ns", "Asia/Tokyo")
        ),
    }
    read = files.values(parquet(pyarrow.table(columns)), "time", "name", "bp", "recovery")
    assert read == [("2020-01-02T15:00:00Z", "A", 1.25, 0.35)]


def test_a_code_page_is_told_from_enough_text_or_asked_for(files):
    names = ["Сбербанк России", "Газпром нефть", "Российские железные дороги", "Норильский никель"]
    rows = [[name, 1, 0.1, 0.5] for name in names]
    short = delimited([HEADER, *rows[:1]]).encode("cp1251")
    with refused("line 2 is not UTF-8", "--encoding"):
        files.portfolio(short)
    assert files.portfolio(short, encoding="cp1251").name == names[:1]
    assert files.portfolio(delimited([HEADER, *rows * 9]).encode("cp1251")).name == names * 9
    assert "read as cp1251" in files.notices


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (SAVED["gzip"][:-12], "cut short"),
        (SAVED["xlsx"][:-200], "damaged"),
        (SAVED["parquet"][:-20], "damaged"),
        (zipped(a=PLAIN, b=PLAIN), "2 files"),
        (bytes(range(256)) * 9 + bytes(99), "not text"),
        ("<!DOCTYPE html>\n<html><body>Sign in</body></html>", "HTML"),
        (PLAIN.replace('Acme, Inc"', "Acme"), "line 3: a quotation mark"),
    ],
    ids=range(8),
)
def test_what_is_no_table_is_refused_with_the_cause(files, content, cause):
    with refused("file.csv", cause):
        files.portfolio(content)


@pytest.mark.parametrize("way", ["crlf", "gzip", "xlsx", "parquet", "json lines"])
@pytest.mark.parametrize(("limit", "what"), [("MOST_ROWS", "rows"), ("MOST_BYTES", "bytes"), ("MOST_CELLS", "cells")])
def test_limits_hold_in_every_format(files, monkeypatch, way, limit, what):
    monkeypatch.setattr(source, limit, 2)
    with refused(f"at most 2 {what}"):
        files.portfolio(SAVED[way])


def test_a_small_file_that_unpacks_past_the_limit_is_not_read_to_its_end(files):
    endless = gzip.compress(PLAIN.encode()) + gzip.compress(b"A,1,0,1\n" * 1_000_000) * 6 + b"damage that is never met"
    with refused("at most 5,000,000 rows"):
        files.portfolio(endless)


def test_a_value_in_a_sheets_far_corner_is_refused_before_it_is_laid_out(files, tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = "name"
    book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with refused("cells"):
        files.portfolio(tmp_path / "far.xlsx")


def test_a_plain_file_needs_no_heavy_library_and_may_be_a_pipe():
    script = (
        "import sys; from monitor.readers import events; from monitor.readers.meanings import portfolio;"
        "print(len(portfolio.read_portfolio('/dev/stdin')),"
        "{'pyarrow', 'python_calamine', 'charset_normalizer', 'rapidfuzz'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], input=PLAIN.encode(), capture_output=True, check=True)
    assert (done.stdout, done.stderr) == (b"3 set()\n", b"")


@pytest.mark.parametrize("way", SAVED)
def test_damage_is_read_or_refused_and_never_crashes(files, way):
    rng = random.Random(way)
    saved = SAVED[way]
    for _ in range(15):
        data = bytearray(saved.encode() if isinstance(saved, str) else saved)
        at = rng.randrange(len(data))
        data[at : at + rng.choice([0, 1, 9])] = rng.choice([b"", b'"', b"\n", b",", b"\0", b"\xff", b"{", b"%", b"9"])
        try:
            portfolio = files.portfolio(bytes(data))
        except InputError as error:
            assert "file.csv: " in str(error)
        else:
            assert all(
                row.name and row.exposure >= 0 and 0 <= row.pd < 1 and 0 <= row.lgd <= 1 for row in portfolio.rows()
            )


def xls(rows, percent_column):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Book")
    for at, row in enumerate(rows):
        for column, cell in enumerate(row):
            shown = "yyyy-mm-dd" if isinstance(cell, date) else "0.0%" if column == percent_column else "General"
            sheet.write(at, column, cell, xlwt.easyxf(num_format_str=shown))
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def ods(rows, percent_column):
    sheet = odf.table.Table(name="Book")
    for row in rows:
        sheet.addElement(line := odf.table.TableRow())
        for column, cell in enumerate(row):
            if isinstance(cell, str):
                value = {"valuetype": "string"}
            elif isinstance(cell, date):
                value = {"valuetype": "date", "datevalue": cell.isoformat()}
            else:
                value = {"valuetype": "percentage" if column == percent_column else "float", "value": cell}
            line.addElement(element := odf.table.TableCell(**value))
            element.addElement(odf.text.P(text=str(cell)))
    book = odf.opendocument.OpenDocumentSpreadsheet()
    book.spreadsheet.addElement(sheet)
    book.write(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize("save", [xls, ods])
def test_xls_and_ods(files, save):
    rows = [["Société", 1250.5, 0.015, date(2030, 1, 15)], ["Total", 1250.5]]
    (row,) = files.portfolio(save([["The book"], ["name", "exposure", "pd", "maturity"], *rows], 2)).rows()
    assert (row.name, row.exposure, row.pd, row.maturity) == ("Société", 1250.5, 0.015, 21929)
    with refused("sheet 'Book'", "column 'PD (%)'", "shown as a percentage", "--unit pd=fraction"):
        files.portfolio(save([["name", "exposure", "PD (%)", "maturity"], *rows], 2))


def test_a_sheet_with_unknown_headers_is_not_passed_over_for_a_side_table(files):
    holdings = [["Name", "Worth"], ["A", 400]]
    book = workbook({"Holdings": holdings, "Swaps": [["Counterparty", "Notional"], ["B", 5], ["C", 7]]})
    with refused("'Holdings', 'Swaps'", "--sheet"):
        files.portfolio(book, set="pd=0.01")
    with refused("sheet 'Holdings'", "no exposure column"):
        files.portfolio(book, set="pd=0.01", sheet="Holdings")
