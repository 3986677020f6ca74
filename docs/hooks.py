"""MkDocs hooks. The site mirrors the repository, so that a link works in both, and lists the public names."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import mslbm_jax as ms
from mslbm_jax import estimator

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", "CONTRIBUTING.md", "CHANGELOG.md", "experiments/README.md", "docs/*.md"]
COPIED = [*PAGES, "docs/*.png", "paper_figures/*.*"]
SHOWN_AS_CODE = ["examples/*.py", "LICENSE", "CITATION.cff"]
LINK = re.compile(r"(?<=\]\()[\w./-]+(?=[)#])")


def _found(*patterns: str) -> list[str]:
    return [path.relative_to(ROOT).as_posix() for each in patterns for path in sorted(ROOT.glob(each))]


def _shown_as_code() -> list[str]:
    """The tutorials and the like, and every source file that a page links to."""
    pages = [ROOT / name for name in _found(*PAGES, "paper_figures/*.md")]
    linked = {
        (page.parent / link).resolve().relative_to(ROOT.resolve()).as_posix()
        for page in pages
        for link in LINK.findall(page.read_text(encoding="utf-8"))
        if link.endswith(".py")
    }
    return sorted(linked.union(_found(*SHOWN_AS_CODE)))


def _public_modules() -> dict[str, ModuleType]:
    """The package, the modules that it exports, and the estimator, which needs an extra."""
    modules = [item for name in ms.__all__ if inspect.ismodule(item := getattr(ms, name))]
    return {f"reference/{module.__name__}.md": module for module in [ms, *modules, estimator]}


def _reference(module: ModuleType) -> Iterator[str]:
    yield f"# {module.__name__}\n\n::: {module.__name__}\n    options: {{show_root_heading: false}}"
    for name in module.__all__:
        if not inspect.ismodule(item := getattr(module, name)):
            # Names load lazily, so each is looked up where it is defined.
            home = f"{item.__module__}.{item.__name__}" if callable(item) else f"{module.__name__}.{name}"
            yield f"::: {home}\n    options: {{heading: {name}, toc_label: {name}}}"


def on_config(config: MkDocsConfig) -> None:
    """Order the manual's pages as the README first links to them."""
    linked = LINK.findall((ROOT / "README.md").read_text(encoding="utf-8"))
    pages = _found("docs/*.md")
    pages.remove("docs/reference.md")
    config.nav = [
        {"Home": "README.md"},
        {"Manual": sorted(pages, key=[*linked, *pages].index)},
        {"Tutorials": [f"{name}.md" for name in _found("examples/*.py")]},
        {"Studies": _found("paper_figures/*.md", "experiments/README.md")},
        {"Reference": ["docs/reference.md", *_public_modules()]},
        "CONTRIBUTING.md",
        "CHANGELOG.md",
    ]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Replace the contents of ``docs`` by the repository's pages and the generated ones."""
    kept = [file for file in files if file.src_dir != config.docs_dir]
    kept += [File(name, str(ROOT), config.site_dir, config.use_directory_urls) for name in _found(*COPIED)]
    for name in _shown_as_code():
        text = (ROOT / name).read_text(encoding="utf-8")
        language = "python" if name.endswith(".py") else "text"
        kept.append(
            File.generated(config, f"{name}.md", content=f"# {Path(name).name}\n\n````{language}\n{text}````")
        )
    for name, module in _public_modules().items():
        kept.append(File.generated(config, name, content="\n\n".join(_reference(module))))
    return Files(kept)


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Point links to source files at their pages, and list the modules on the reference's first page."""
    folder = (ROOT / page.file.src_uri).parent
    shown = {ROOT.resolve() / name for name in _shown_as_code()}
    if page.file.src_uri == "docs/reference.md":
        for name, module in _public_modules().items():
            markdown += f"\n- [`{module.__name__}`](../{name}): {str(module.__doc__).splitlines()[0]}"

    def to_page(link: re.Match[str]) -> str:
        return f"{link[0]}.md" if (folder / link[0]).resolve() in shown else link[0]

    return LINK.sub(to_page, markdown)
