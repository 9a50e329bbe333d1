"""A column of a life table is read as what its header says, and no row is dropped."""

import openpyxl
import pytest
from numpy.testing import assert_allclose

import hetmacro as hm

YEARS = "Year,Age,mx,qx\n2019,80,0.11,0.1\n2019,81+,2,1\n2020,80,0.22,0.2\n2020,81+,2,1\n"


@pytest.fixture
def file(tmp_path):
    def file(text):
        (path := tmp_path / "table.csv").write_text(text, "utf-8")
        return path

    return file


@pytest.mark.parametrize("name", ["mx", "m(x)", "nMx", "mx_male", "Central death rate", "hazard"])
def test_36_a_death_rate_is_not_a_probability(name, file):
    path = file(f"age,{name}\n98,0.4\n99,1.2\n")
    for column in (None, name):
        assert_allclose(hm.read_life_table(path, column), [0.670320, 0.301194], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("lx", "a count of survivors"),
        ("l(x)", "a count of survivors"),
        ("Survivors", "a count of survivors"),
        ("px", "a chance of survival"),
        ("survival probability", "a chance of survival"),
        ("dx", "no death probability"),
        ("ex", "no death probability"),
        ("Überlebende", "falls with age"),
    ],
)
def test_36_other_columns_are_refused(name, message, file):
    path = file(f"age,{name}\n90,0.45\n91,0.40\n92,0.34\n")
    for column in (None, name):
        with pytest.raises(hm.FileError, match=message):
            hm.read_life_table(path, column)


def test_a_rate_that_could_be_either_must_be_chosen(file):
    path = file("age,Mortality rate\n98,0.4\n")
    with pytest.raises(hm.FileError, match="pass column='Mortality rate'"):
        hm.read_life_table(path)
    assert hm.read_life_table(path, "Mortality rate")[98] == 0.6


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("qx (%)", "0.15"),
        ("qx (%)", "0.15%"),
        ("qx 2020 %", "0.15"),
        ("Death probability in percent", "0.15"),
        ("qx_pct", "0.15"),
        ("qx (‰)", "1.5"),
        ("qx", "1.5‰"),
        ('"qx per 1,000"', "1.5"),
        ("1000qx", "1.5"),
        ("deaths per thousand", "1.5"),
        ("qx per 100 000", "150"),
        ("qx per 100k", "150"),
        ("male", "0.0015"),
        ("2000", "0.0015"),
        ("qx of the top 1%", "0.0015"),
        ("qx of the top 100", "0.0015"),
    ],
)
def test_a_unit_counts_once_wherever_it_is_given(name, cell, file):
    assert hm.read_life_table(file(f"age,{name}\n40,{cell}\n"))[40] == pytest.approx(0.9985)


def test_a_profile_warns_of_a_percent_sign_in_its_header(file):
    path = file("age,unemployment (%),income of the top 10 %\n40,0.5,7\n")
    with pytest.warns(UserWarning, match="Divide them by 100"):
        assert hm.read_profile(path, "unemployment")[40] == 0.5
    assert hm.read_profile(path, "income of the top 10 %")[40] == 7
    assert hm.read_profile(file("age,unemployment (%)\n40,0.5%\n"))[40] == 0.005


@pytest.mark.parametrize("name", ["qx", "qx (%)"])
@pytest.mark.parametrize(("stored", "shown"), [(0.0015, "0.00%"), (0.15, '0.00"%"')])
def test_a_workbook_is_read_as_it_shows_a_percentage(name, stored, shown, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["age", name])
    book.active.append([40, stored])
    book.active["B2"].number_format = shown
    book.save(tmp_path / "table.xlsx")
    assert hm.read_life_table(tmp_path / "table.xlsx")[40] == pytest.approx(0.9985)


@pytest.mark.parametrize("reader", [hm.read_life_table, hm.read_profile])
@pytest.mark.parametrize(
    "last",
    [
        "########,0.3",
        "########,########",
        "82 and over,",
        "82 and over",
        "82 and over,..",
        "82 ans et plus,",
        "over 81,",
        "≥82,",
        "82 and over,\nSource: made up",
    ],
)
def test_a_last_row_of_data_is_not_taken_for_a_note(reader, last, file):
    with pytest.raises(hm.FileError, match="row 4: "):
        reader(file(f"age,qx\n80,0.1\n81,0.2\n{last}\n"))


@pytest.mark.parametrize("note", ["# by hand", "#", "2020 is provisional,", "Note 1\nNote 2", "*"])
def test_notes_are_still_skipped(note, file):
    assert len(hm.read_life_table(file(f"age,qx\n80,0.1\n81,0.2\n{note}\n"))) == 2


def test_one_of_several_years_can_be_picked(file):
    path = file(YEARS)
    assert dict(hm.read_life_table(path, year=2020)) == {80: 0.8, 81: 0}
    assert dict(hm.read_life_table(path, year="2019")) == {80: 0.9, 81: 0}
    with pytest.raises(hm.FileError, match="pick a year with year="):
        hm.read_life_table(path)
    with pytest.raises(hm.FileError, match=r"no year 2021\. Choose from: 2019, 2020"):
        hm.read_life_table(path, year=2021)
    with pytest.raises(hm.FileError, match="row 5: the year is empty"):
        hm.read_life_table(file(YEARS.replace("2020,81", ",81")), year=2020)
    with pytest.raises(hm.FileError, match="pass column='2020'"):
        hm.read_life_table(file("age,2019,2020\n80,0.1,0.2\n"), year=2020)
