import json
import tracemalloc

import pytest

from app.domain.dispatch import Dispatch
from app.domain.errors import InputError
from app.domain.parsing import parse
from app.formats.json_series import loads_request
from app.formats.json_text import load_json
from app.services.json_bytes import canonical


def read(text):
    return load_json(text.encode(), loads=loads_request)


def faults(text):
    with pytest.raises(InputError) as caught:
        parse(Dispatch, read(text)["dispatch"])
    return caught.value.faults


def test_it_reads_what_the_standard_library_reads():
    dispatch = {"hours": [1, 0.5], "p_mw": {'a "[1]:': [1, -2.5e-3], "ü": 7}, "price": {"1": [0.1, 1e15]}}
    case = {"about": "[1, 2]", "request": {"dispatch": dispatch, "transactions": [{"path": [1, 2]}]}}
    found = read(json.dumps(case, indent=2))
    assert json.loads(json.dumps(found, default=list)) == case
    assert parse(Dispatch, found["request"]["dispatch"]) == parse(Dispatch, dispatch)


@pytest.mark.parametrize("series", ["[]", "[1, true]", '[1, "2"]', "[1, null]", "[[1]]", "[1, -2e15]", "{}"])
def test_a_faulty_series_is_refused_by_name(series):
    (fault,) = faults(f'{{"dispatch": {{"p_mw": {{"G": [1], "L": {series}}}}}}}')
    assert fault.pointer == "/p_mw/L"


@pytest.mark.parametrize(
    ("series", "words"),
    [("[1e999]", "not valid"), ("[NaN]", "NaN"), ("[1,]", "not valid"), ('[1], "L": [2]', "twice")],
)
def test_faulty_text_is_placed_in_the_whole_document(series, words):
    (fault,) = faults(f'{{\n"dispatch":\n{{"p_mw":\n{{"L": {series}}}}}}}')
    assert words in fault.message
    assert fault.line == 4


def test_a_retry_is_known_by_its_numbers():
    first, same, other = (
        canonical(read(f'{{"dispatch": {{"p_mw": {{{members}}}}}}}'))
        for members in ('"A": [1, 2], "B": [3]', '"B":[3.0],"A":[1,2]', '"A": [2, 1], "B": [3]')
    )
    assert first == same != other


def test_series_take_little_more_memory_than_their_numbers():
    loads, periods = 200, 1000
    data = json.dumps({"dispatch": {"p_mw": {f"L{n}": [1.5] * periods for n in range(loads)}}}).encode()
    tracemalloc.start()
    try:
        dispatch = parse(Dispatch, loads_request(data)["dispatch"])
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(dispatch.p_mw) == loads
    assert peak_bytes < 12 * loads * periods
