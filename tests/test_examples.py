import runpy
from pathlib import Path

import pytest

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))


@pytest.mark.filterwarnings("ignore::dtsurv.ResamplingWarning")
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_example_prints_and_plots(path, tmp_path, monkeypatch, capsys, request):
    if "DTDA" in path.read_text(encoding="utf-8"):
        request.getfixturevalue("dtda")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path), run_name="__main__")
    assert "=====" in capsys.readouterr().out
    assert list(tmp_path.glob("*.png"))
