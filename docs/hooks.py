"""Gives the site what lies outside `docs`: the README, the files that pages link to, the API."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import jaxopf

ROOT = Path(__file__).parents[1]
LINKED = ("LICENSE", "CITATION.cff", "examples/*.*", "notebooks/*.ipynb")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = (ROOT / "README.md").read_text("utf-8")
    pages = {
        "README.md": readme.replace("](docs/", "](").replace("](notebooks)", "](notebooks.md)")
    }
    notebooks = sorted(path.name for path in ROOT.glob("notebooks/*.ipynb"))
    pages["notebooks.md"] = _page("Notebooks", [f"- [{x}](notebooks/{x})" for x in notebooks])
    algorithms = [name for name in jaxopf.__all__ if _is_algorithm(getattr(jaxopf, name))]
    algorithms.sort(key=str.lower)
    others = [name for name in jaxopf.__all__ if name not in [*algorithms, "report"]]
    functions = [name for name in others if name.islower()]
    for title, names in {
        "Functions": functions,
        "Classes": [name for name in others if name not in functions],
        "Algorithms": algorithms,
        "Reports": [f"report.{name}" for name in jaxopf.report.__all__],
    }.items():
        pages[f"api/{title.lower()}.md"] = _page(title, list(map(_entry, names)))
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    for path in (path for pattern in LINKED for path in ROOT.glob(pattern)):
        name = path.relative_to(ROOT).as_posix()
        files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """In the clone, `../` leads out of `docs`. On the site, those files are beside the pages."""
    return markdown if "/" in page.file.src_uri else re.sub(r"\]\(\.\./", "](", markdown)


def _is_algorithm(thing: object) -> bool:
    return isinstance(thing, type) and issubclass(thing, jaxopf.Algorithm)


def _entry(name: str) -> str:
    """Of a class, only the members that are promised."""
    promised = (ROOT / "tests" / "interface.txt").read_text("utf-8")
    lists = re.findall(rf"^{name.removeprefix('report.')}: (.*)", promised, re.MULTILINE)
    members = re.findall(r"\w+", " ".join(lists))
    options = {"members": members} if members else {"show_if_no_docstring": name == "columns"}
    return f"::: jaxopf.{name}\n    options: {options}"


def _page(title: str, blocks: list[str]) -> str:
    return "\n\n".join([f"# {title}", *blocks])
