import contextlib
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from bms_modbus.errors import FileError
from bms_modbus.files import document
from bms_modbus.files.document import parse_document, read_document
from bms_modbus.files.schema import parse_number

TEXT = "# Température\nunit: °C\nlist:\n  - on\n  - 010\n"
TREE = {"unit": "°C", "list": ["on", "010"]}


def parse(text):
    return parse_document(Path("file.yaml"), text)


@pytest.fixture(params=["CBaseLoader", "BaseLoader"])
def _either_parser(request, monkeypatch):
    """PyYAML has no compiled parser on some boards."""
    monkeypatch.setattr(document, "_LOADER", getattr(yaml, request.param, yaml.BaseLoader))


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "file").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    loaded = read_document(tmp_path / "file")
    assert (loaded.root, loaded.line(("list", 1))) == (TREE, 5)


def test_windows_1252_pasted_into_utf_8_spoils_neither(tmp_path):
    (tmp_path / "file").write_bytes("a: Größe\n".encode() + "b: 5 °C ———\n".encode("cp1252"))
    assert read_document(tmp_path / "file").root == {"a": "Größe", "b": "5 °C ———"}


@pytest.mark.parametrize(("text", "encoding"), [("Шкаф", "cp1251"), ("电池柜", "gbk")])
def test_another_code_page_is_refused_rather_than_garbled(tmp_path, text, encoding):
    (tmp_path / "file").write_bytes(f"a: 1\nname: {text}\n".encode(encoding))
    with pytest.raises(FileError, match=r"file:2: .* save it as UTF-8"):
        read_document(tmp_path / "file")


@pytest.mark.usefixtures("_either_parser")
def test_anchors_merges_and_pasted_indentation_work():
    text = "---\na: &x {p: 1, q: ~}\nb:\n\xa0\xa0<<: *x\n  p:\xa0'2'\n  r: 'null'\n...\n"
    assert parse(text).root == {"a": {"p": "1", "q": None}, "b": {"p": "2", "q": None, "r": "null"}}


def laughs():
    levels = [f"l{n}: &l{n} [{', '.join([f'*l{n - 1}'] * 9)}]" for n in range(1, 9)]
    return "\n".join(["l0: &l0 x", *levels])


@pytest.mark.usefixtures("_either_parser")
@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("a:\n\t- b\n", "2: a tab, which YAML does not allow here; use spaces"),
        ("a:\n  b: 1\n\tc: 2\n", "3: a tab"),
        ("a: 1\nb: 2\na: 3\n", "3: 'a' is repeated from line 1; keep one"),
        ("a: {b: 4,35}\n", "1: '4,35' has a comma; write a decimal point (4.35)"),
        ("```yaml\na: 1\n```\n", "1: a Markdown fence"),
        ("a: [1\nb: 2\n", "2: not valid YAML"),
        ('a: "C:\\maps"\n', "single quotes"),
        ("a: 1\n---\nb: 2\n", "3: a second document"),
        ("a: *missing\n", "1: no anchor 'missing'"),
        ("a: &a [*a]\n", "1: no anchor 'a' ends above"),
        ("a: !!python/object/apply:os.getcwd []\n", "1: the tag"),
        ("a: 1\nb: \x07\n", "2: control character"),
        ("[a]: 1\n", "1: a key has to be plain text"),
        pytest.param("[" * 50_000, "limit of 20 levels", id="deep"),
        pytest.param(laughs(), "limit of 100,000 values", id="laughs"),
        pytest.param(
            "- &a x\n" + "- *a\n" * 1001, "1002: past the limit of 1,000 aliases", id="aliases"
        ),
    ],
)
def test_a_bad_document_is_refused_with_file_line_and_mend(text, complaint):
    with pytest.raises(FileError) as raised:
        parse(text)
    assert str(raised.value).startswith("file.yaml:")
    assert complaint in str(raised.value)


def test_a_file_is_read_no_further_than_its_limit():
    with pytest.raises(FileError, match="limit of 1,048,576 bytes"):
        read_document(Path("/dev/zero"))


def test_a_missing_file_and_a_binary_one_are_named(tmp_path):
    with pytest.raises(FileError, match="No such file or directory; check the path"):
        read_document(tmp_path / "missing")
    (tmp_path / "binary").write_bytes(b"a: 1\n\x81\x8d")
    with pytest.raises(FileError, match="binary:2: this is neither Unicode nor Windows-1252"):
        read_document(tmp_path / "binary")


words = st.text(st.characters(codec="utf-8", min_codepoint=33), max_size=8).map(str.strip)
trees = st.recursive(
    st.none() | words,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(words.filter(lambda w: w != "<<"), inner)
    ),
    max_leaves=12,
)


@given(st.lists(trees), st.sampled_from([True, False]))
def test_any_tree_of_text_survives_a_round_trip(tree, flow):
    assert parse(yaml.safe_dump(tree, default_flow_style=flow)).root == tree


@given(st.text("ab1 \n\t:-[]{},&*!#'\"|>?%<", max_size=40) | st.text())
def test_arbitrary_text_loads_or_gets_a_file_error(text):
    with contextlib.suppress(FileError):
        assert isinstance(parse(text).root, str | list | dict | None)


@pytest.mark.parametrize(
    ("text", "number"),
    [("010", 10), ("0x0A", 10), ("1e-3", 0.001), ("1E3", 1000), (" +12.0 ", 12), (".5", 0.5)],
)
def test_numbers_are_read_as_written(text, number):
    assert (parse_number(text), type(parse_number(text))) == (number, type(number))


@pytest.mark.parametrize(
    "text", ["", "nan", "1e999", "1_0", "0o10", "1:30", "5 s", "9" * 5000, None]
)
def test_what_is_no_plain_number_is_refused(text):
    with pytest.raises(ValueError, match="is not a number"):
        parse_number(text)


@given(st.integers(-(2**64), 2**64) | st.floats(allow_nan=False, allow_infinity=False))
def test_any_number_survives_a_round_trip(number):
    assert type(number)(parse_number(repr(number))) == number
