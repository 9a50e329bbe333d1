import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hetmacro as hm
from hetmacro.readers.numbers import readings

CLEAN = "age,qx\n108,0.012\n109,0.5\n110,1\n"
SAVED = {
    "clean": CLEAN.encode(),
    "semicolons and decimal commas": b"age;qx\n108;0,012\n109;0,5\n110;1\n",
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "old Mac lines": CLEAN.replace("\n", "\r").encode(),
    "titles, empty rows, a note": (
        "Décès, 2020\n\n,\nAGE, Qx \n108,0.012\n\n109,0.5\n110,1\n,\nSource: made up\n"
    ).encode("cp1252"),
    "open last age, unsorted": b"Age,qx\n110+,1\n108,.012\n109,5E-01\n",
    "percent": b'sep=;\nage;lx;q(x)\n108;1.000;1,2 %\n109;988;50%\n110 and over;494;"100%"\n',
    "quoted decimal commas": b'age,death probability\n108,"0,012"\n109,"0,5"\n110,1\n',
}


@pytest.mark.parametrize("name", SAVED)
def test_a_life_table_reads_the_same_however_it_was_saved(name, tmp_path):
    (path := tmp_path / "table.csv").write_bytes(SAVED[name])
    survival = hm.read_life_table(path, periods_per_year=4)
    assert list(survival.index) == [108, 109, 110]
    assert_allclose(survival**4, [0.988, 0.5, 0])


def test_a_workbook_with_a_cover_sheet_titles_and_numbers_as_text(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About these made-up data"])
    for title in ("Women", "Men"):
        sheet = book.create_sheet(title)
        for row in (
            ["Growth by age"],
            [],
            [None, "Age", "Growth"],
            [None, 30, 1.02],
            [None, "31+", "1,5"],
        ):
            sheet.append(row)
        book.save(tmp_path / f"{title}.xlsx")
    assert dict(hm.read_profile(tmp_path / "Women.xlsx")) == {30: 1.02, 31: 1.5}
    with pytest.raises(hm.FileError, match="Choose with sheet="):
        hm.read_profile(tmp_path / "Men.xlsx")
    assert hm.read_profile(tmp_path / "Men.xlsx", sheet="Men")[30] == 1.02


@pytest.mark.parametrize(
    "text",
    [
        "wealth,weight\n10000,2\n1000,5\n2000.0,3\n",
        'Wealth,WGT\n"$10,000.00",2\n"1,000",5\n"2,000",3\nTotal,10\n',
        "id;wealth;weight\na;10.000 €;2,0\nb;1.000 €;5\nc;2.000 €;3\n",
        "wealth\tweight\n10\u202f000\t2\n1'000\t5\n2 000\t3\n",
    ],
)
def test_a_survey_gives_weighted_lorenz_targets(text, tmp_path):
    (path := tmp_path / "survey.csv").write_text(text, "utf-8")
    survey = hm.read_survey(path, "wealth")
    assert survey.mean == pytest.approx(3100)
    assert_allclose(survey.target(at=[0.5, 0.8]).value, [5 / 31, 11 / 31])


@given(st.integers(-(10**11), 10**11), st.sampled_from([",.", ".,", " ,", "'.", " ."]))
def test_any_amount_is_read_back_from_any_locale(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert readings(text) == {marks[1]: cents / 100}
    assert readings(f"({text.lstrip('-')})") == {marks[1]: -abs(cents) / 100}


def test_a_number_that_could_mean_two_things_is_not_guessed(tmp_path):
    (path := tmp_path / "survey.csv").write_text("wealth;weight\n1,234;1\n5;1\n")
    with pytest.raises(hm.FileError, match=r"row 2: .* could mean 1234 or 1\.234"):
        hm.read_survey(path, "wealth")
    assert np.array_equal(hm.read_survey(path, "wealth", decimal=",").values, [1.234, 5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Title\nage,qx\n1,0.1\n3,0.1\n", r"row 4: there is a gap from age 1 \(row 3\) to 3"),
        ("age,qx\n0,0.1\n5,0.1\n10,0.1\n", "row 3: there is a gap"),
        ("age,qx\n1,0.1\n2,0.1\n\n1,0.2\n", "row 5: age 1 is a duplicate of row 2"),
        ("age,qx\n1,0.1\n2,1.5\n", "row 3: qx is 1.5"),
        ("age,qx\n1,0.1\n2,\n3,0.1\n", "row 3: qx is empty"),
        ("age,qx\n1,0.1\n2,nan\n", "row 3: qx is 'nan', which is not a number"),
        ("age,qx\n1,0.1\n#N/A,0.2\n", "row 3: age is '#N/A'"),
        ("age,qx\n1,0,1\n2,0,2\n", "row 2: there are more cells"),
        ("age,male,female\n1,0.1,0.1\n", "column= is needed.*male, female"),
        ("age,qx,QX\n1,0.1,0.1\n", "two columns"),
        ("age,p\n1,0.99\n2,0.9\n", "chance of survival"),
        ("agee,qx\n1,0.1\n", "no header with a column 'age'. Did you mean 'agee'"),
        ("age,qx\n", "no rows"),
        ("", "no header"),
        ("PK\3\4 cut short", "not a whole Excel workbook"),
        ("\xd0\xcf\x11\xe0\0\0", "Save it as CSV"),
    ],
)
def test_a_faulty_file_is_named_with_its_row(text, message, tmp_path):
    (path := tmp_path / "faulty.csv").write_bytes(text.encode("latin-1"))
    with pytest.raises(hm.FileError, match=rf"faulty\.csv.*{message}"):
        hm.read_life_table(path)


def test_a_missing_file_or_weight_is_reported(tmp_path):
    with pytest.raises(hm.FileError, match=r"absent\.csv cannot be opened"):
        hm.read_profile(tmp_path / "absent.csv")
    (path := tmp_path / "survey.csv").write_text("wealth\n1\n3\n")
    with pytest.raises(hm.FileError, match="column 'weight'"):
        hm.read_survey(path, "wealth")
    assert hm.read_survey(path, "wealth", weight=False).mean == 2


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
@pytest.mark.parametrize("rows", [0, 300])
@pytest.mark.parametrize("ending", ["", "\x1a", "\0" * 40], ids=["plain", "DOS", "padded"])
def test_text_is_decoded_however_late_its_first_accent_comes(encoding, rows, ending, tmp_path):
    text = "wealth\n" + f"# {'x' * 1000}\n" * rows + "–£5\n" + ending
    (path := tmp_path / "survey.csv").write_bytes(text.encode(encoding))
    assert hm.read_survey(path, "wealth", weight=False).values[-1] == -5
