import json
import sys

import pytest
from support import CASES, run_python

import mec_gym
from mec_gym import InputError
from mec_gym.files.documents import read_document

MULTICELL = mec_gym.get_problem("multicell")


@pytest.mark.parametrize("key", ["a." * 30 + "b", "'#,='." * 30 + "b", '"\\"," . ' * 30 + "b"])
@pytest.mark.parametrize("form", ["KEY = 1", "[KEY]", "x = {y = '''#'''', KEY = 1}"])
def test_a_long_dotted_key_never_reaches_the_toml_parser(tmp_path, monkeypatch, key, form):
    dots = "." * 30
    (tmp_path / "fine.toml").write_text(f'# {dots}\na = "{dots}"\nb = [{"0.5, " * 30}]')
    assert read_document(tmp_path / "fine.toml") == {"a": dots, "b": [0.5] * 30}
    monkeypatch.setattr("tomllib.loads", lambda _: pytest.fail("it takes quadratic time"))
    (tmp_path / "deep.toml").write_text(form.replace("KEY", key))
    with pytest.raises(InputError, match="nesting"):
        read_document(tmp_path / "deep.toml")


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is set with RLIMIT_DATA")
def test_oversized_input_is_refused_under_a_memory_cap(tmp_path):
    case = json.loads((CASES / "multicell-1.json").read_text())
    aliases = "a0: &a0 [x, x]\n" + "".join(
        f"a{k}: &a{k} [{f'*a{k - 1}, ' * 9}]\n" for k in range(1, 12)
    )
    files = {
        "bands.json": (json.dumps(case | {"subbands": 10**12}), "subbands"),
        "gain.json": (
            json.dumps(
                {k: v[0] if isinstance(v, list) else v for k, v in case.items()}
                | {"gain": 1, "cycles": [1] * 10**5, "server_hz": [1] * 2000}
            ),
            "size of gain",
        ),
        "deep.yaml": ("a: " + "[" * 400_000, "nesting"),
        "deep.json": ("[" * 10**6, "nesting"),
        "deep.toml": ("a." * 200_000 + "b = 1", "nesting"),
        "inline.toml": ("x = {y = 1, " + "a." * 200_000 + "b = 1}", "nesting"),
        "quoted.toml": ('"=,#".' * 150_000 + "b = 1", "nesting"),
        "aliases.yaml": (aliases, "aliases"),
        "loop.yaml": ("a: &a [*a]", "recursive"),
        "huge.json": ("", "file size"),
    }
    for name, (text, _) in files.items():
        (tmp_path / name).write_text(text)
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(2**30)
    code = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
import mec_gym
for path in sys.argv[1:]:
    try:
        print("loaded", mec_gym.load_instance(path))
    except mec_gym.InputError as error:
        print(str(error).removeprefix(path))
"""
    lines = run_python(code, *(tmp_path / name for name in files)).splitlines()
    for line, (_, cause) in zip(lines, files.values(), strict=True):
        assert cause in line
    for options in ({"subbands": 10**12}, {"users": 10**9}, {"users": 10**5, "servers": 2000}):
        with pytest.raises(InputError, match="limit"):
            MULTICELL.generate(1, **options)
    with pytest.raises(InputError, match="limit"):
        MULTICELL.generate(10**8)
