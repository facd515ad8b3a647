"""The layers and the package."""

import ast
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "models": {"models"},
    "estimate": {"estimate", "models"},
    "sample_data": {"sample_data", "models"},
    "pipelines": {"pipelines", "estimate", "models", "sample_data"},
}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    imported = set()
    for path in (ROOT / layer).rglob("*.py"):
        package = path.relative_to(ROOT).parts[:-1]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                above = package[: len(package) + 1 - node.level]
                names = [node.module] if node.module else [alias.name for alias in node.names]
                imported |= {above[0] if above else name.split(".")[0] for name in names}
            elif isinstance(node, ast.Import | ast.ImportFrom):
                assert not re.match(r"(from|import) queuelens", ast.unparse(node)), path
    assert imported
    assert imported <= MAY_IMPORT[layer]


def test_the_wheel_holds_every_source_file_template_and_sample(tmp_path):
    for layer in MAY_IMPORT:
        shutil.copytree(ROOT / layer, tmp_path / layer, ignore=shutil.ignore_patterns("__pycache__"))
    expected = {f"queuelens/{path.relative_to(tmp_path).as_posix()}" for path in tmp_path.rglob("*.*")}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation"],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if name.startswith("queuelens/")} == expected
