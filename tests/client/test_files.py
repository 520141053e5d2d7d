"""Files as people save them, through the import command's readers."""

import gzip

import pytest

from gracekv._cli.files import read_records
from gracekv._cli.files.layout import TableOptions
from gracekv._cli.files.text import MAX_LINE_CHARACTERS, InputError, Source

CLEAN = 'key,value\n007,1.50\ncafé,"a, ""b""; €"\nempty,\n'
ROWS = CLEAN.partition("\n")[2]
KEYS = {"007": "1.50", "café": 'a, "b"; €', "empty": ""}
JSON_LINES = (
    '{"key": "007", "value": "1.50"}\n'
    '{"key_base64": "Y2Fmw6k=", "value": "a, \\"b\\"; €", "expire_time_ms": null}\n'
    '{"key": "empty", "value": "", "version": 7}\n'
)


@pytest.fixture
def notes():
    return []


@pytest.fixture
def read(tmp_path, notes):
    def read(content, encoding=None, skip_lines=None, file_format=None, **options):
        path = tmp_path / "file"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with Source(str(path)) as source:
            records = read_records(
                source, file_format, encoding, skip_lines, TableOptions(**options), notes.append
            )
            return {record.key.decode(): record.value.decode() for record in records}

    return read


@pytest.mark.parametrize("text", [CLEAN, JSON_LINES], ids=["csv", "jsonl"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_encodings_and_line_ends(read, text, encoding):
    for mark in ("", "\ufeff"):
        for end in ("\n", "\r\n", "\r", "\r\r\n", "\n \n"):
            saved = mark + text.replace("\n", end)
            assert read(saved.encode(encoding)) == read(saved.rstrip().encode(encoding)) == KEYS


@pytest.mark.parametrize(
    "text",
    [
        'key;value\n007;1.50\ncafé;"a, ""b""; €"\nempty;\n',
        'key\tvalue\n007\t1.50\ncafé\ta, "b"; €\nempty\t\n',
        'Value,id,"KEY"\n1.50,1,007\n"a, ""b""; €",2,café\n,3,empty\n',
        f"\n,\nKey,Value\n,,\n{ROWS},\n",
        CLEAN.replace("\n", ",\n"),
        f"{CLEAN}\x1a",
        f"Prices\n{CLEAN}",
        f"Prices,\n{CLEAN}",
        f"Prices, March\n\n{CLEAN}",
        f'"Best" prices\n{CLEAN}',
        f"sep=,\n{CLEAN}",
    ],
)
def test_tables_that_need_no_flag(read, text):
    assert read(text) == KEYS


def test_a_title_and_a_likely_footer_are_reported(read, notes):
    read("Prices\n\nkey,value\na,1\nTotal,\n")
    title, footer = notes
    assert "the header is on line 3" in title
    assert "'Total', has no value" in footer


def test_a_cell_keeps_its_line_ends_and_spaces(read):
    assert read('key,value\nk,"a\r\n\n\u2028b"\nl, v \n') == {"k": "a\r\n\n\u2028b", "l": " v "}


@pytest.mark.parametrize(
    ("content", "cause", "flags"),
    [
        (CLEAN.encode("cp1252"), "line 3 is not UTF-8.*--encoding", {"encoding": "cp1252"}),
        (ROWS, "line 1 is '007,1.50'.*--no-header", {"header": False}),
        (f"SKU,Price\n{ROWS}", "--key-column", {"key_column": "sku", "value_column": "price"}),
        (f"SKU,Price\n{ROWS}", "--key-column", {"header": True}),
        (f"Prices,\n{ROWS}", "--no-header", {"header": False, "skip_lines": 1}),
        (f"Prices,March\n{CLEAN}", "line 1 looks like data.*--skip-lines 1", {"skip_lines": 1}),
        (
            'key, value\n007, 1.50\ncafé , "a, ""b""; €"\nempty, \n',
            "line 2.*--trim",
            {"trim": True},
        ),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(read, content, cause, flags):
    with pytest.raises(InputError, match=cause):
        read(content)
    assert read(content, **flags) == KEYS


def test_flags_for_tables_with_no_header(read):
    with pytest.raises(InputError, match="--delimiter"):
        read("a;1,5\nb;2,5\n", header=False)
    assert read("a;1,5\n", header=False, delimiter=";") == {"a": "1,5"}
    assert read("a;1,5\nb;2\n", header=False, key_column="2") == {"1,5": "a", "2": "b"}
    assert read("sep=;\na;1,5\n", header=False) == {"a": "1,5"}
    with pytest.raises(InputError, match="--skip-lines 1 if that is a title"):
        read("a,\nb,1\n", header=False)
    assert read("a,\nb,1\n", header=False, skip_lines=0) == {"a": "", "b": "1"}
    with pytest.raises(InputError, match="3 columns"):
        read("a,b,c\n", header=False)
    with pytest.raises(InputError, match="--header if"):
        read("a,b,c\n", key_column="1", value_column="3")
    with pytest.raises(InputError, match="no column 4"):
        read("a,b,c\n", header=False, key_column="1", value_column="4")
    with pytest.raises(InputError, match="--no-quotes"):
        read('a\t"b" c\n', header=False, file_format="tsv")
    assert read('a\t"b" c\n', header=False, quotes=False) == {"a": '"b" c'}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("key,value\na,1\nb", "line 3 has 1"),
        ("key,value\na,1,5\n", "line 2 has 3; a cell that holds ',' needs quotes"),
        ('key,value\na,"1\n2"\nb,"3\nc,4\n', "line 4: a quote opens"),
        ("key,value\n,1\n", "line 2: a key is 1 to 4,096 bytes"),
        (f"key,value\nk,{'v' * (2**20 + 1)}\n", "line 2: a value is at most"),
        (f"{CLEAN}\ufeff{CLEAN}", "line 5 repeats the header"),
        ("key,value,Value\na,1,2\n", "columns 2 and 3"),
        (CLEAN.encode("utf-16")[:-1], "line 4 is not UTF-16"),
        (gzip.compress(CLEAN.encode(), mtime=0), "gunzip"),
        ("key,value\nk,v\0\n", "line 2 has a NUL"),
        ('{"key": "k", "value": "", "expire_time_ms": 1900000000}', "is Unix milliseconds"),
        (b"PK\x03\x04", "save it as CSV"),
        ("k" * (MAX_LINE_CHARACTERS + 1), "line 1 is over"),
        ('{"key": "k", "value": 1.50}', "must be a string"),
        ('{"key": "k", "value": {"a": 1}}', "holds nested JSON"),
        ('{"key": "k"}', 'has no "value"'),
        ('{"key": "k", "value": "", "ttl": 5}', '"ttl" is not one of'),
        ('{"key": "k", "key": "l", "value": ""}', "given twice"),
        ('{"key": "k", "key_base64": "aw==", "value": ""}', "not both"),
        ('{"key": "k", "value_base64": "*"}', "not a string of base64"),
        ('{"key": "\\ud800", "value": ""}', "not valid Unicode"),
        ('{"key": "k", "value": "", "expire_time_ms": "soon"}', "expire_time_ms is an int"),
        ('{"key": "k", "value": "", "expire_time_ms": 9000000000000000}', "over 100 years"),
        ('{"key": ' + "[" * 100_000, "nested too deeply"),
        ('[{"key": "k", "value": ""}]', "an array is not JSON Lines"),
    ],
    ids=lambda case: str(case)[:30],
)
def test_a_fault_is_named(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize("encoding", ["klingon", "hex", "idna"])
def test_an_unknown_encoding_is_named(read, encoding):
    with pytest.raises(InputError, match=f"--encoding {encoding} is not"):
        read(CLEAN, encoding)
