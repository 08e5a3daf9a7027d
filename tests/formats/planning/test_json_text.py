import pytest

from app.domain.errors import InputError
from app.formats.imported import ReadLimits
from app.formats.json_text import load_json


def faults(data, **limits):
    with pytest.raises(InputError) as caught:
        load_json(data, ReadLimits(**limits))
    return caught.value.faults


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_unicode_forms(encoding):
    assert load_json('{"a": ["ü", 1.5]}'.encode(encoding)) == {"a": ["ü", 1.5]}


def test_repeated_keys_are_named_with_pointer_and_line():
    found = faults(b'{"rows": [{"a": 1}, {"a": "x:y",\n"\\u0061": 2}],\n\n"rows": 3}')
    assert [(fault.pointer, fault.line) for fault in found] == [("/rows/1/a", 2), ("/rows", 4)]


def test_an_escaped_colon_neither_hides_nor_feigns_a_repeated_key():
    assert load_json(b'{"a": "\\u003a\\u003c"}') == {"a": ":<"}
    assert faults(b'{"a": 1, "a": "\\u003A"}')[0].pointer == "/a"


def test_nesting_is_held_to_the_limit_and_brackets_in_strings_do_not_count():
    assert load_json(b'[["[[\\"[[", "\\\\", "", "{{"]]', ReadLimits(nesting_depth=2))[0][3] == "{{"
    assert faults(b'["]]",\n[\n[1]]]', nesting_depth=2)[0].line == 3
    assert "nested deeper" in faults(b"[" * 100_000)[0].message


@pytest.mark.parametrize(
    ("data", "words", "line"),
    [
        (b'{"a":\nNaN}', "NaN", 2),
        (b'{"a":\n-Infinity}', "NaN", 2),
        (b'{"a":\n1e999}', "not valid JSON", 2),
        (b'{"a": 1\n\n"b": 2}', "not valid JSON", 3),
        (b'{\n"a": "\xfc"}', "utf-8", 2),
        (b" ", "empty", 1),
    ],
)
def test_faults_carry_their_line(data, words, line):
    (fault,) = faults(data)
    assert words in fault.message
    assert fault.line == line
