import re
import runpy
from pathlib import Path

import pytest

import dtsurv

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
PAGES = [
    path
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in path.read_text(encoding="utf-8")
]


@pytest.mark.filterwarnings("ignore::dtsurv.ResamplingWarning")
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_example_prints_and_plots(path, tmp_path, monkeypatch, capsys, request):
    if "DTDA" in path.read_text(encoding="utf-8"):
        request.getfixturevalue("dtda")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path), run_name="__main__")
    assert "=====" in capsys.readouterr().out
    assert list(tmp_path.glob("*.png"))


@pytest.mark.filterwarnings("ignore:::distributed")
@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_code_in_the_manual_runs(path, tmp_path, monkeypatch):
    code = "\n".join(
        re.findall(r"^```python\n(.*?)^```", path.read_text(encoding="utf-8"), re.M | re.S)
    )
    monkeypatch.chdir(tmp_path)
    namespace = {}
    exec(compile(code, path.name, "exec"), namespace)
    assert "dtsurv" in namespace


def test_the_readme_shows_real_output(aids):
    shown = re.search(
        r"^```text\n(.*?)^```", (ROOT / "README.md").read_text(encoding="utf-8"), re.M | re.S
    )
    real = str(dtsurv.fit("x ~ 1", aids, u="u", v="v").summary())
    # The last digits of the solver's score depend on the processor.
    assert re.sub(r"\de-\d+", "", shown[1].strip()) == re.sub(r"\de-\d+", "", real.strip())


def test_the_manual_lists_every_public_name():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in dtsurv.__all__ if not re.search(rf"dtsurv\.{name}\b", page)] == []
