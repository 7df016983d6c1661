import pytest

from tests.io.tables.files import cautions, refused, rows


@pytest.mark.parametrize(
    "content",
    [
        "mother,device,count\n1,1,1250\n0,1,3\n",
        "Table 2\nMother;Device;Count;Remark\n1,0;1,0;1.250;most\n0,0;1,0;3;\n",
        'mother,device,count\nTRUE,yes,"1,250"\nFALSE,Yes,3.0\n',
        "mother,device,count\nx,X,1250\n,x,3\n",
        "mother,device,count\n1E+00,１,1.25E+03\n0E+00,1,３\n",
    ],
)
@pytest.mark.parametrize("raters", [None, ["Mother", "device"]])
def test_a_tally_in_any_usual_spelling(read, content, raters):
    table = read.tally(content, raters)
    assert list(table.frame) == ["mother", "device", "count", "participant"]
    assert rows(table) == [[1, 1, 1250, ""], [0, 1, 3, ""]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("mother,count\n1,4\n0,1\n2,1\n", 'row 4, mother: "2" is neither 0 nor 1'),
        ("mother,count\n1,4\n,1\n", "row 3, mother: an empty cell"),
        ("mother,count\n1,2.5\n", "not a count"),
        ("mother,count\n1,-1\n", "not a count"),
        ("mother,count\n1,\n", "not a count"),
        ("mother,count\n1,1e30\n", "over the limit"),
        ("mother,count\n", "no counts"),
        ("mohter,count\n1,1\n", 'no "mother" column. Did you mean "mohter"'),
        ("participant,mother,count\nA,1,4\nTotal,1,4\n", "count every movement twice"),
        ("participant,mother,count\nA,1,4\n,1,4\n", "row 3, participant"),
    ],
)
def test_a_faulty_tally_is_refused(read, content, message):
    with refused(message):
        read.tally(content, ["mother"])


def test_women_under_a_misspelt_header_are_not_pooled_silently(read):
    assert "names the women" in cautions(read.tally("partcipant,mother,count\nA,1,4\n"))
