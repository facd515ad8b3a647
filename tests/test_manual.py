"""The manual's examples run, and show what they really print and draw.

`make manual` (which sets QUEUELENS_REFRESH) rewrites each `output` block and each figure from its example.
"""

import doctest
import inspect
import os
import re
import shlex
import shutil
import textwrap
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from queuelens import estimate, models, pipelines, sample_data
from queuelens.pipelines.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = {
    name: getattr(package, name)
    for package in (models, estimate, pipelines, sample_data)
    for name in package.__all__
}
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]
EXAMPLE = re.compile(r"^```(python|sh)\n((?s:.*?))^```\n(?:\n```output\n((?s:.*?))^```\n)?", re.M)
NUMBER = re.compile(r"(\d[\d,]*(?:\.\d+)?)")
REFRESH = bool(os.environ.get("QUEUELENS_REFRESH"))

pytestmark = pytest.mark.filterwarnings("ignore::queuelens.models.AccuracyWarning")


def as_shown(printed):
    lines = (textwrap.fill(line, 110, break_on_hyphens=False) for line in printed.strip("\n").splitlines())
    return "\n".join(lines).replace(os.sep, "/") + "\n"


def agree(shown, printed):
    """The same words, and numbers within 2% or their last digit: fits differ a little between machines."""
    ours, theirs = (NUMBER.split(" ".join(text.split())) for text in (shown, printed))
    return ours[::2] == theirs[::2] and all(
        float(a.replace(",", ""))
        == pytest.approx(float(b.replace(",", "")), rel=0.02, abs=1.01 * 0.1 ** len(a.partition(".")[2]))
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def blurred(path):
    with Image.open(path) as image:
        return np.asarray(image.convert("L").resize((32, 16), Image.Resampling.BOX), float)


def test_the_comparison_allows_for_rounding_alone():
    assert agree("About 1,000 came, 0.31 of\nthem late.", "About 1,010 came, 0.32 of them late.")
    assert not agree("About 1,000 came.", "About 1,100 came.")
    assert not agree("17% less error", "17% more error")


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_and_show_their_real_output(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}

    def run(example):
        language, code, shown = example.groups()
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        for line in code.replace("\\\n", " ").splitlines() if language == "sh" else ():
            if line.startswith("queuelens "):
                with warnings.catch_warnings(action="default", category=models.AccuracyWarning):
                    assert main(shlex.split(line, comments=True)[1:]) == 0, line
        out, err = capsys.readouterr()
        printed = as_shown(out + "".join(re.findall(r"^Warning: .*\n", err, re.M)))
        if shown is None:
            return example[0]
        assert REFRESH or agree(shown, printed), f"Run `make manual`: this now prints\n{printed}"
        return f"```{language}\n{code}```\n\n```output\n{printed}```\n"

    text = EXAMPLE.sub(run, page.read_text("utf-8"))
    # The figure figures/PAGE-NAME.png is the file NAME.png that an example on that page writes.
    for link, name in re.findall(rf"\]\((figures/{page.stem}-(\S+\.png))\)", text):
        [drawn] = tmp_path.rglob(name)
        if REFRESH:
            (page.parent / link).parent.mkdir(exist_ok=True)
            shutil.copy(drawn, page.parent / link)
        assert np.abs(blurred(drawn) - blurred(page.parent / link)).mean() < 3, f"Run `make manual`: {link}"
    if REFRESH:
        page.write_text(text, "utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.S | re.M)
    for link, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / link if link else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], (
                link
            )


def test_the_readme_leads_to_every_page():
    assert {page.name for page in PAGES[1:]} <= set(
        re.findall(r"docs/([\w-]+\.md)", PAGES[0].read_text("utf-8"))
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_docstring_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(PUBLIC[name]), PUBLIC | {"np": np, "pd": pd}, name, None, None
    )
    failed, tried = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert tried and not failed
