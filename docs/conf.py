"""The site, for Sphinx. It loads nothing from a network: formulas become MathML, which browsers draw themselves."""

import inspect
import re
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import symorb

project, release, copyright = "symorb", symorb.__version__, "the symorb developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
html_theme, html_title, html_math_renderer = "furo", "symorb", "mathml"
default_role, maximum_signature_line_length = "literal", 88
autodoc_default_options = {"members": True, "inherited-members": "BaseModel, Mapping, BaseException"}
napoleon_use_param = False
_MADE_BY_FUNCTIONS = ("Orbit", "Epoch", "Scenario", "Comparison", "Extremals", "InputError")


def _formula(translator: Any, node: nodes.Element) -> None:
    is_block = isinstance(node, nodes.math_block)
    spaced = re.sub(r"(\\cos|\\sin)(?= ?\\?[a-z])", r"\\,\1\\,", node.astext())  # the converter runs them together
    mathml = convert(spaced, display="block" if is_block else "inline")
    translator.body.append(f'<div style="padding: 0.4em 0">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def _without_inner_arguments(_: Any, what: str, name: str, item: Any, *rest: Any) -> tuple[str, None] | None:
    """Results and orbits are made by functions, not by calling their classes."""
    is_made_for_you = inspect.isclass(item) and (hasattr(item, "summary") or item.__name__ in _MADE_BY_FUNCTIONS)
    return ("", None) if is_made_for_you else None


def _is_skipped(_: Any, what: str, name: str, item: Any, is_skipped: bool, options: Any) -> bool:
    """A class's docstring describes its keys and plain attributes."""
    return is_skipped or not (inspect.isclass(item) or inspect.isroutine(item) or isinstance(item, property))


def _with_the_readme(_: Any, page: str, text: list[str]) -> None:
    """Its links, and those to the credits, are written for the repository."""
    if page == "index":
        readme = (Path(__file__).parents[1] / "README.md").read_text("utf-8")
        text[0] = readme.replace("](docs/", "](").replace("](LICENSE", "](../LICENSE") + "\n" + text[0]
    text[0] = re.sub(r"\]\((\.\./)?CREDITS", "](credits", text[0])


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_formula, None), (_formula, None))
    app.connect("autodoc-skip-member", _is_skipped)
    app.connect("source-read", _with_the_readme)
    app.connect("autodoc-process-signature", _without_inner_arguments)
