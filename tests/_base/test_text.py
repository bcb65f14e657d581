import pytest

from rotorwatch import InputError
from rotorwatch._base import text


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        *(("Süd Δ 20 °C", e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32")),
        *(("Kraftwerk Süd, Estação", e) for e in ("cp1252", "cp850", "mac_roman")),
        ("Voltage angle [°]", "cp1252"),
        ("101 ‘GENROU’ 1", "cp1252"),
        ("Напряжение генератора", "cp1251"),
        ("Напряжение генератора", "cp866"),
        ("表示テスト", "cp932"),
    ],
)
def test_an_encoding_is_told_from_a_few_words(words, encoding):
    assert text.decode(f'name = "{words}"\r\nh = 4.0\r\n'.encode(encoding)) == (
        f'name = "{words}"\nh = 4.0\n'
    )


def test_a_stray_byte_does_not_change_the_encoding():
    assert text.decode("Süd Köln Straße ".encode() + b"\xff") == "Süd Köln Straße \ufffd"


def test_a_file_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "LARGEST_TEXT_FILE", 10)
    (tmp_path / "m.toml").write_text("frequency = 60.0")
    with pytest.raises(InputError, match="larger than the limit"):
        text.read_text(tmp_path / "m.toml")
