"""What the site holds, and in what order."""

from pathlib import Path

from sphinx.errors import ExtensionError

from ofe_teach.course import _lessons

ROOT = Path(__file__).resolve().parents[2]

PARTS = {
    "First steps": ["00", "01", "01b", "02"],
    "A curve for every cell": ["03", "03b", "04", "05", "06"],
    "Other fields and curves": ["07", "08", "09", "12"],
    "Without sampling": ["10", "11"],
    "The next trial": ["13", "14", "15"],
    "On the farm": ["16", "17"],
}

# A page of docs/ that is not named here joins the manual.
SECTIONS = {
    "Manual": [
        "README.md",
        "docs/install.md",
        "docs/own-field.md",
        "docs/teaching.md",
        "docs/capstone.md",
        "docs/marking.md",
        "data/README.md",
        "data/published/README.md",
    ],
    "Look it up": ["docs/glossary.md", "docs/reference.md", "api/command.rst", "api/index.rst"],
    "Methods and evidence": [
        "docs/methods/index.md",
        "docs/replication.md",
        "docs/measurements.md",
    ],
    "Contributing": ["docs/development.md", "docs/site.md"],
}


def lessons() -> list[Path]:
    return sorted((ROOT / "notebooks").glob("[0-9][0-9]*.ipynb"))


def parts() -> dict[str, list[Path]]:
    """The notebooks of each part."""
    found = {_lessons.number(lesson): lesson for lesson in lessons()}
    listed = {number for numbers in PARTS.values() for number in numbers}
    if odd := sorted(listed ^ found.keys()):
        raise ExtensionError(
            f"notebooks/ and PARTS in docs/_extension/contents.py differ in {', '.join(odd)}. "
            "Give every lesson a part."
        )
    return {part: [found[number] for number in numbers] for part, numbers in PARTS.items()}


def sections() -> dict[str, list[str]]:
    """The pages of each section that follows the lessons."""
    written = [path.relative_to(ROOT).as_posix() for path in sorted(ROOT.glob("docs/*.md"))]
    placed = {"docs/index.md", *(page for pages in SECTIONS.values() for page in pages)}
    others = [page for page in written if page not in placed]
    return SECTIONS | {"Manual": SECTIONS["Manual"] + others}
