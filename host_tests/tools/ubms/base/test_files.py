import pytest

from ubms.base.errors import BadInput
from ubms.base.files import read_text, read_toml


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    text = "# 25 °C – warm\nx = 1\n"
    (tmp_path / "f").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "f", 1000) == text


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"#" * 1_000_001, "limit of 1 MB"),
        (b"PK\3\4\0\0", "not a text file"),
        (b"a = 1\nb = \n", "line 2"),
        (b"a = " + b"[" * 5000, "not valid TOML"),
    ],
    ids=["large", "binary", "syntax", "deep"],
)
def test_unreadable_file_is_refused_by_name(tmp_path, data, cause):
    (tmp_path / "f.toml").write_bytes(data)
    with pytest.raises(BadInput, match=f"f.toml: .*{cause}"):
        read_toml(tmp_path / "f.toml")


def test_toml_that_was_copied_from_a_web_page_is_read(tmp_path):
    (tmp_path / "f.toml").write_text("```toml\nduration_s =\N{NO-BREAK SPACE}20\n```\n", encoding="utf-8")
    assert read_toml(tmp_path / "f.toml") == {"duration_s": 20}
