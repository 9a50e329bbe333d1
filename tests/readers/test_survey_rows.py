"""No summary is taken for a household, and no household for a summary or a note."""

import numpy as np
import pytest

import hetmacro as hm

LABELS = {
    "numbers": ["1", "2", "3"],
    "codes": ["H1", "H2", "H10"],
    "letters": ["a", "b", "c"],
    "names": ["Ann", "Bo Li", "Carlos"],
    "regions": ["North", "South", "North"],
}


@pytest.fixture
def read(tmp_path):
    def read(text, weight=False):
        (path := tmp_path / "survey.csv").write_text(text, "utf-8")
        return hm.read_survey(path, "wealth", weight=weight)

    return read


def three(kind, above="", below=""):
    rows = "".join(f"{a},{b}\n" for a, b in zip(LABELS[kind], [10, 20, 60], strict=True))
    return f"household,wealth\n{above}{rows}{below}"


@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize(
    "footer",
    [
        "Total wealth,90",
        "Total,90\nMedian,20",
        "Median,20\nTotal,90",
        "Insgesamt,90",
        "合計,90",
        "Moyenne,30",
        "Mediana,20",
        "Summe,90\nAnzahl,3\nQuelle: erfunden",
        "Std. dev.,26.46",
        ",90",
        ",30",
        "Source: made up, 2020",
    ],
)
def test_a_summary_under_the_households_is_refused(kind, footer, read):
    with pytest.raises(hm.FileError, match=r"row [56]: this may be a summary"):
        read(three(kind, below=footer))


@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize("first", ["Total,90\n", "Gesamt,90\n", "All households,30\n"])
def test_a_summary_above_the_households_is_refused(kind, first, read):
    with pytest.raises(hm.FileError, match="row 2: this may be a summary"):
        read(three(kind, above=first))


@pytest.mark.parametrize(
    ("text", "weight"),
    [
        (three("numbers", below="Écart-type,26.46"), False),
        (three("numbers", below="P90,52"), False),
        (three("numbers", below="Zwischensumme,90\n4,5\n5,7\n"), False),
        (three("names", below="Total,90\nDee,5\nEd,7\nTotal,12\n"), False),
        ("wealth\n10\n20\n60\n90\n", False),
        ("wealth\n10\n20\n60\n\n90\n30\n", False),
        ("wealth,note\n10,\n20,\n60,\n90,Summe\n", False),
        (",name,wealth\n0,Ann,10\n1,Bo,20\n2,Cy,60\n3,Total,90\n", False),
        ("wealth,income\n10,5\n20,3\n60,4\n90,12\n", False),
        ("year,name,wealth\n2020,Ann,10\n2020,Bo,20\n2020,Cy,60\n2020,Gesamt,90\n", False),
        ("wealth,weight\n10,1\n20,2\n60,4\n90,7\n", None),
        ("wealth,weight\n10,1\n20,2\n60,4\n41.43,7\n", None),
        ("name,wealth,weight\nAnn,10,1\nBo,20,2\nCy,60,4\nGesamt,290,7\n", None),
    ],
)
def test_subtotals_and_summaries_without_a_label_are_refused(text, weight, read):
    with pytest.raises(hm.FileError, match=r"row [56]: this may be a summary"):
        read(text, weight)


@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize(
    "footer", ["", "Total,90", "TOTAL:,90\nMean,30\n\nSource: made up,", "1) Provisional", "#####"]
)
def test_a_plain_total_and_notes_are_skipped(kind, footer, read):
    assert read(three(kind, below=footer)).mean == 30


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (three("numbers", below="4,90"), [10, 20, 60, 90]),
        (three("letters", below="d,30"), [10, 20, 60, 30]),
        (three("names", below="Max,45"), [10, 20, 60, 45]),
        (three("numbers", below="########,45"), [10, 20, 60, 45]),
        (three("numbers", below="3b,45"), [10, 20, 60, 45]),
        (three("numbers", below="unknown,45\n5,1"), [10, 20, 60, 45, 1]),
        ("name,wealth\nAnn,10\nBo,20\nCy,30\n", [10, 20, 30]),
        ("health,wealth\nAverage,10\nGood,25\nAverage,60\n", [10, 25, 60]),
        (three("codes", below="FR7,45"), [10, 20, 60, 45]),
        ("wealth,age\n10,30\n20,25\n45,NA\n", [10, 20, 45]),
        ("wealth\n1\n2\n3\n", [1, 2, 3]),
        ("wealth,note\n10,\n20,\n60,\n45,imputed\n", [10, 20, 60, 45]),
    ],
)
def test_households_are_kept(text, values, read):
    assert read(text).values.tolist() == values


@pytest.mark.parametrize("last", ["H11,", "H11,########", "########,", "Jo Ng,n/a", "Jo Ng,#N/A"])
def test_a_last_household_without_a_value_is_not_dropped(last, read):
    with pytest.raises(hm.FileError, match="row 5: wealth is"):
        read(three("codes", below=last))


@pytest.mark.parametrize("label", ["{}", "{:x}x", "", "North"])
def test_random_surveys_are_not_refused(label, read):
    rng = np.random.default_rng(0)
    for size in rng.integers(4, 300, 50):
        wealth = (rng.lognormal(10, 1.5, size) * (rng.random(size) > 0.3)).round()
        rows = (f"{label.format(rng.integers(16**6))},{amount}\n" for amount in wealth)
        assert read("id,wealth\n" + "".join(rows)).values.tolist() == wealth.tolist()
