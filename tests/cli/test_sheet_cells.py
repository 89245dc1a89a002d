"""Bytes as text, and options on their way through a sheet."""

import pytest

from rl_asktell import Choice, Ordinal, Problem
from rl_asktell._sheets.text import as_text
from rl_asktell._tables.points import Points, Spellings, check_choices


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-32"])
@pytest.mark.parametrize(
    "text",
    [
        "5",
        "id,T (\u00b0C),\u00b5\n1,2,3\n",
        "\x1b[1mm\x1b[0m = \u20ac25",
        "3 ,\u00a0\u20130.002",
        "b\u00e9ton",
        "y,\u00b1\n1,2",
        "\u20ac5",
    ],
)
def test_short_texts_that_are_not_prose(text, encoding):
    for padding in "\n", " \n":
        assert as_text((text + padding).encode(encoding)) == text + padding


@pytest.mark.parametrize(
    "data", [b"title\0\0\0\nmass = 1\n", b"title\0\0\nmass = 1\n", b"\x81\xff\nmass = 1\n"]
)
def test_stray_bytes_do_not_hide_the_rest(data):
    assert as_text(data).endswith("\nmass = 1\n")


def test_any_other_encoding_can_be_named():
    text = "\u043c\u0430\u0441\u0441\u0430 = 1"
    assert as_text(text.encode("cp1251"), "cp1251") == text
    for name in "cp9999", "hex":
        with pytest.raises(ValueError, match="expected an encoding"):
            as_text(b"a", name)


@pytest.mark.parametrize(
    "given",
    [["=a", "'=a"], ["a;-b", "a;'-b"], ["b\udce9ton"], ["a\u200bb"], [" a", "a"], ["a\x07"], ["a\uffff"]],
)
def test_choices_that_would_not_survive_a_sheet(given):
    with pytest.raises(ValueError, match="the choice"):
        check_choices(Choice(given))


def test_choices_that_do():
    check_choices(
        Choice(
            ["=a", "'=b", "-O2", "1", "1.0", "A", "a", 'x,"y"', "choice", "NA", " brass", None, (8, 8), 2.5]
        )
    )


@pytest.mark.parametrize(
    ("text", "option"), [("TRUE", True), ("None", None), ("8,0", 8), ("(8, 8)", (8, 8)), ("0.333", 1 / 3)]
)
def test_options_that_are_not_texts(text, option):
    choice = Choice([True, None, 8, (8, 8), 1 / 3, 1])
    assert Spellings(choice)(text) == [option]
    points = Points(None, Problem({"c": choice}))
    assert points.is_same(text, "c", option) and not points.is_same(text, "c", 1)


def test_a_catalogue_entry_may_be_respelled_but_not_guessed():
    gauge = Ordinal([0.8, 1.0, 1.25, 3.0])
    assert [Spellings(gauge)(text) for text in ("1", "0,80 mm", "1.3", "1.1")] == [[1.0], [0.8], [1.25], []]
