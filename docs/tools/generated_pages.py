"""A Sphinx extension for what the site has beyond the plain files.

It puts the READMEs in as pages, and adds the command and Python references.
"""

import argparse
import inspect
import os
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import oq_nonergodic
from oq_nonergodic.cli import main

if TYPE_CHECKING:
    from sphinx.application import Sphinx

DOCS = Path(__file__).resolve().parents[1]
# Each page's first line only points at the file, which takes that line's place.
STANDS_FOR = {
    "index": DOCS.parent / "README.md",
    "reference/shipped-models": DOCS.parent / "gsim_tables" / "README.md",
    "reference/demo-jobs": DOCS.parent / "demo_jobs" / "README.md",
}


def setup(app: "Sphinx") -> dict[str, bool]:
    app.connect("source-read", _complete)
    app.connect("autodoc-process-docstring", _without_signature)
    return {"parallel_read_safe": True}


def _complete(app: "Sphinx", name: str, source: list[str]) -> None:
    text, page = source[0], DOCS / f"{name}.md"
    written_at = STANDS_FOR.get(name, page)
    if written_at != page:
        text = written_at.read_text("utf-8") + text.partition("\n")[2]
    text = _relinked(text, written_at.parent, page.parent)
    if name == "reference/commands":
        text += command_reference()
    if name == "reference/python":
        text += python_reference()
    source[0] = text


def _relinked(text: str, written_in: Path, shown_in: Path) -> str:
    """With links to a README turned to the page that shows it."""
    pages = {path: DOCS / f"{name}.md" for name, path in STANDS_FOR.items()}

    def relink(match: re.Match[str]) -> str:
        target = (written_in / match[1]).resolve()
        return "](" + Path(os.path.relpath(pages.get(target, target), shown_in)).as_posix()

    return re.sub(r"\]\(([\w./-]+)(?=[#)])", relink, text)


def command_reference() -> str:
    """Markdown for every command. A group of options that several share is written once."""
    lines: list[str] = []
    first_with: dict[str, str] = {}
    for name, purpose in main.COMMANDS.items():
        for parser in _leaves(_subparsers(main._parser(name))[name]):
            title = parser.prog.removeprefix("oq-nonergodic ")
            usage = [_invocation(a) for a in parser._actions if a.required or not a.option_strings]
            lines += [f"## {title}", f"{_escaped(purpose[0].upper() + purpose[1:])}."]
            if parser.description not in (None, purpose):
                lines.append(_escaped(str(parser.description)))
            lines.append(f"```text\n{parser.prog} {' '.join(usage)} [OPTIONS]\n```")
            for group in parser._action_groups:
                if not (table := _table(parser, group)):
                    continue
                heading = str(group.title).capitalize()
                if table in first_with and table.count("\n") > 3:
                    lines.append(f"{heading}: as for {_link(first_with[table])}.")
                else:
                    first_with[table] = title
                    lines.append(f"| {heading} | |\n|---|---|\n{table}")
    return "\n" + "\n\n".join(lines) + "\n"


def _subparsers(parser: argparse.ArgumentParser) -> dict[str, argparse.ArgumentParser]:
    return next(
        (a.choices for a in parser._actions if isinstance(a, argparse._SubParsersAction)), {}
    )


def _leaves(parser: argparse.ArgumentParser) -> list[argparse.ArgumentParser]:
    return list(_subparsers(parser).values()) or [parser]


def _table(parser: argparse.ArgumentParser, group: argparse._ArgumentGroup) -> str:
    formatter = parser._get_formatter()
    rows = []
    for action in group._group_actions:
        if action.dest == "help" or action.help == argparse.SUPPRESS:
            continue
        if action.help or action.option_strings:
            meaning = _escaped(formatter._expand_help(action)) if action.help else ""
            written = _invocation(action, every_name=True).replace("|", r"\|")
            rows.append(f"| `{written}` | {meaning} |")
    return "\n".join(rows)


def _invocation(action: argparse.Action, every_name: bool = False) -> str:
    values = argparse.HelpFormatter("")._format_args(action, action.dest.upper())
    names = ", ".join(action.option_strings if every_name else action.option_strings[:1])
    return f"{names} {'' if action.nargs == 0 else values}".strip()


def _escaped(text: str) -> str:
    return re.sub(r"([|*<\[-])", r"\\\1", " ".join(text.split()))


def _link(title: str) -> str:
    return f"[`{title}`](#{title.replace(' ', '-')})"


def python_reference() -> str:
    """autodoc's directives for the public names, and for the classes that they return."""
    public = {name: getattr(oq_nonergodic, name) for name in oq_nonergodic.__all__}
    functions = {name: value for name, value in public.items() if not inspect.isclass(value)}
    classes = {name: value for name, value in public.items() if inspect.isclass(value)}
    results = [cls for cls in _results(list(functions.values())) if cls not in classes.values()]
    sections = {
        "Functions": [f".. autofunction:: oq_nonergodic.{name}" for name in functions],
        "Classes": [f".. autoclass:: oq_nonergodic.{name}" for name in classes],
        "Results": [_result_directive(cls) for cls in sorted(results, key=lambda c: c.__name__)],
    }
    return "".join(
        f"\n## {title}\n\n```{{eval-rst}}\n" + "\n\n".join(directives) + "\n```\n"
        for title, directives in sections.items()
    )


# The methods of results that are public. Their others serve the package.
VERBS = ("predict", "covariance", "take", "summary", "to_frame", "plot", "save", "write")


def _verbs(cls: type) -> list[str]:
    return [name for name in dir(cls) if name.startswith(VERBS) and callable(getattr(cls, name))]


def _result_directive(cls: type) -> str:
    members = f"\n   :members: {', '.join(_verbs(cls))}\n   :inherited-members:"
    heading = f".. currentmodule:: {cls.__module__}\n.. autoclass:: {cls.__name__}()"
    return heading + (members if _verbs(cls) else "")


def _results(functions: list[object]) -> Iterator[type]:
    """The package's classes that these return, and that those classes' public methods return."""
    seen: set[str] = set()
    for function in functions:
        for name in re.findall(r"\b[A-Z]\w+", str(inspect.signature(function).return_annotation)):
            if name not in seen and (cls := _class_named(name)):
                seen.add(name)
                functions += [getattr(cls, verb) for verb in _verbs(cls)]
                yield cls


def _class_named(name: str) -> type | None:
    """Found in the source, since an annotation may name a class that is imported for mypy alone."""
    package = Path(oq_nonergodic.__file__).parent
    for path in sorted(package.rglob("*.py")):
        if re.search(rf"^class {name}\b", path.read_text("utf-8"), re.MULTILINE):
            module = ".".join(path.relative_to(package.parent).with_suffix("").parts)
            return getattr(import_module(module), name)
    return None


def _without_signature(
    app: "Sphinx", what: str, name: str, value: object, options: object, lines: list[str]
) -> None:
    """A dataclass without a docstring is given its signature as one."""
    if what == "class" and lines and lines[0].startswith(f"{name.rpartition('.')[2]}("):
        lines.clear()
