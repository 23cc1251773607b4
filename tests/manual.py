"""Reading the manual's Markdown: its blocks, links, anchors and tables of functions."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted((ROOT / "docs").rglob("*.md"))
_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_SPAN = re.compile(r"`([^`]+)`")


def text(page):
    return page.read_text("utf-8")


def blocks(page):
    """The language and content of each fenced block."""
    return _BLOCK.findall(text(page))


def commands(block):
    """Each command of a console block, with the lines of output shown under it."""
    before, *entries = re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.MULTILINE)
    assert not before, f"A console block starts with `$ `, not with {before!r}"
    return [(lines[0], lines[1:]) for lines in map(str.splitlines, entries)]


def links(page):
    """Relative targets only."""
    targets = re.findall(r"\]\(([^)\s]+)\)", _SPAN.sub("code", prose(page)))
    return [target for target in targets if not re.match(r"\w+:", target)]


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def implementations(page):
    """(module, name) for the code in the last column of the tables that map a method to it.

    A cell holds dotted names, for which `module` is empty, or files each followed by its names.
    """
    for table in re.findall(r"(?:^\|.*\n?)+", prose(page), re.MULTILINE):
        header, _, *rows = (row.rstrip("| ").rpartition("|")[2] for row in table.splitlines())
        if not re.match(r" (function|code|where)\b", header):
            continue
        for cell in rows:
            module = ""
            for span in _SPAN.findall(cell):
                if span.endswith(".py"):
                    module = span.removesuffix(".py").replace("/", ".")
                    yield module, ""
                elif " " not in span:
                    yield module, span


def prose(page):
    return _BLOCK.sub("", text(page))
