"""Letters of a legacy code page are never garbled in silence."""

import pytest

from jaxopf import InputError, load_problem, verify
from jaxopf.opf.reading.profiles import read_profiles


@pytest.mark.parametrize("encoding", ["cp1251", "gbk"])
def test_a_problem_file_is_unicode_outside_its_comments(encoding, tmp_path):
    path = tmp_path / "north.toml"
    text = "format = 1  # Сеть 'Север'\ncase = 'ieee30'\n"
    path.write_text(text, encoding)
    assert load_problem(path).name == "north"
    for name in ('"#1 Север"', "'#1 Север'", '"""#1 Север\n"""'):
        path.write_text(f"{text}name = {name}\n", encoding)
        with pytest.raises(InputError, match=r"north\.toml, line 3: .*Save the file as UTF-8"):
            load_problem(path)


def test_controls_and_headings(tmp_path):
    (tmp_path / "best.json").write_text('{"Pг2": 40}', "cp1251")
    with pytest.raises(InputError, match="UTF-8"):
        verify(tmp_path / "best.json", "ieee30-fuel")
    (tmp_path / "day.csv").write_text("нагрузка\n1\n", "cp1251")
    with pytest.raises(InputError, match=r"not saved as UTF-8.*no column 'нагрузка'"):
        read_profiles(tmp_path / "day.csv", ["нагрузка"])
