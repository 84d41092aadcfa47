import pytest

from sgmpi.case import load_case
from sgmpi.errors import CaseError

CLEAN = """\
title = "Côté № 1"

[parameters]
H = -1

[domain]
x = [0, "2*pi"]
cells = 80

[initial]
u = "H*sin(x - 1)"

[boundary]
all = "periodic"

[time]
dt = 0.1
end = 1
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "mes essais" / "côté 1.toml"
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_case(path)

    return load


def meaning(case):
    return {key: value for key, value in vars(case).items() if key != "source"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, newline):
    case = load(CLEAN.replace("\n", newline).encode(encoding))
    assert case == load(CLEAN)
    assert (case.name, case.title) == ("côté 1", "Côté № 1")


def test_the_windows_code_page(load):
    assert load(CLEAN.replace("№", "€").encode("cp1252")).title == "Côté € 1"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[time]", "[Time]"),
        ("dt =", "DT ="),
        ('"periodic"', '"Periodic"'),
        ("0.1", '"0.1"'),
        ("80", "80.0"),
        ("pi", "π"),
        ("x - 1", "x − 1"),
        ("H = -1", "H\u00a0= −1"),
        ("sin", "np.sin"),
    ],
)
def test_other_spellings_mean_the_same(load, old, new):
    assert meaning(load(CLEAN.replace(old, new))) == meaning(load(CLEAN))


def test_a_title_stays_as_typed(load):
    assert load(CLEAN.replace("№ 1", "a\u00a0−\u00a0b # {c}")).title == "Côté a\u00a0−\u00a0b # {c}"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("dt = 0.1", "dt = 0,1", "line 17: .*decimals with a point"),
        ("dt = 0.1", "dt = .1", "line 17: .*digit on both sides"),
        ("dt = 0.1", "dt = 1.  # step", "line 17: .*digit on both sides"),
        ("dt = 0.1", "dt = 1/65", "line 17: .*in quotes"),
        ("dt = 0.1", "dt: 0.1", "line 17: .*key = value"),
        ("dt = 0.1", "dt = 0.1;", "line 17: .*separator"),
        ("dt = 0.1", "dt = 0.1\ndt = 0.2", "line 18: .*only once"),
        ("end = 1\n", "end =", "line 18: .*Give a value"),
        ('"H*sin(x - 1)"', "H*sin(x - 1)", "line 11: .*in quotes"),
        ('"2*pi"', "2*pi", "line 7: .*in quotes"),
        ('"periodic"', "“periodic”", "line 14: .*straight quotes"),
        ('"H*sin(x - 1)"', r'{file = "C:\Users\u.npy"}', "line 11: .*single quotes"),
        ("H = -1", "γ = 1", 'line 4: .*"γ" = 1'),
        ("H = -1", "h = -1", "initial.u: unknown name H. Did you mean h"),
        ("[initial]", "[intial]", "intial: unknown key. Did you mean initial"),
        ("dt = 0.1", "dt = 2026-01-01", "time.dt: .*date"),
        ("end = 1", "end = 1\ntitle = 'a'", "time.title: .*above the first"),
        pytest.param("0.1", "9" * 5000, "too long", id="digits"),
        pytest.param("0.1", "[" * 5000 + "]" * 5000, "", id="nesting"),
        pytest.param("[time]", "#" * 10**6, "larger than 1 MB", id="size"),
        ("[time]", "\0\1\2", "not a text file"),
    ],
)
def test_a_slip_is_named_with_its_file_and_its_cure(load, old, new, message):
    with pytest.raises(CaseError, match=f"côté 1.toml: .*{message}"):
        load(CLEAN.replace(old, new))


def test_paths_are_relative_to_the_case_file_and_need_not_exist_yet(load, tmp_path):
    case = load(CLEAN + '[equation]\nphi = {file = "../données/φ.npy"}')
    assert case.equation.phi.path == tmp_path.resolve() / "données" / "φ.npy"


def test_a_file_hides_an_example_but_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ring").mkdir()
    (tmp_path / "energy").write_bytes(CLEAN.encode())
    assert load_case("ring").x.periodic
    assert load_case("energy").title == "Côté № 1"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("rign", "Did you mean ring"),
        ("mine", "Did you mean mine.toml"),
        ("zzz.toml", "zzz.toml: there is no such file"),
        (".", "folder"),
        (3, "not a case"),
    ],
)
def test_a_missing_case(tmp_path, monkeypatch, name, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").touch()
    with pytest.raises(CaseError, match=message):
        load_case(name)
