"""Count the package's lines of logic, and the share of its annotations that mention `Any`.

Usage: python experiments/code_size.py [REVISION ...]. The working tree is always counted, last.
A line of logic is one that is not blank, a comment, a docstring or an import.
"""

import ast
import io
import statistics
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]


def sources(revision: str | None) -> dict[str, str]:
    if revision is None:
        return {str(file.relative_to(ROOT)): file.read_text("utf-8") for file in (ROOT / "jaxebt").rglob("*.py")}
    packed = subprocess.check_output(["git", "archive", revision, "jaxebt"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        return {each.name: archive.extractfile(each).read().decode() for each in archive if each.name.endswith(".py")}


def annotations(tree: ast.Module) -> Iterator[str]:
    """Those of arguments, results, fields and variables."""
    for node in ast.walk(tree):
        if (annotation := getattr(node, "annotation", None) or getattr(node, "returns", None)) is not None:
            yield ast.unparse(annotation)


def mentions_any(annotation: str) -> bool:
    return "Any" in "".join(letter if letter.isalnum() else " " for letter in annotation).split()


def logic(text: str, tree: ast.Module) -> int:
    lines = {number for number, line in enumerate(text.splitlines(), 1) if line.strip()[:1] not in ("", "#")}
    for node in ast.walk(tree):
        prose = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        if prose or isinstance(node, ast.Import | ast.ImportFrom):
            lines -= {*range(node.lineno, node.end_lineno + 1)}
    return len(lines)


def report(revision: str | None) -> None:
    texts = sources(revision)
    trees = {name: ast.parse(text) for name, text in texts.items()}
    lengths = [len(text.splitlines()) for text in texts.values() if text]
    print(
        f"{revision or 'Now'}: {len(lengths)} files, median {statistics.median(lengths):.0f} lines, most {max(lengths)}"
    )
    rooms = sorted({Path(name).parts[1] for name in texts if len(Path(name).parts) > 2})
    for room in (*(f"jaxebt/{room}/" for room in rooms), "jaxebt"):
        names = [name for name in texts if Path(name).is_relative_to(room)]
        found = [mentions_any(each) for name in names for each in annotations(trees[name])]
        lines = sum(logic(texts[name], trees[name]) for name in names)
        print(
            f"  {room:<22}{lines:>7,} lines of logic; Any in {sum(found) / max(len(found), 1):5.1%} of {len(found):,}"
        )


if __name__ == "__main__":
    for revision in (*sys.argv[1:], None):
        report(revision)
