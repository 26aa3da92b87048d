"""What every HTML page shares: escaped templates, figures inside the file, and the versions that made it."""

import base64
import io
import platform
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.axes import Axes

from ufls_andes.report.figures import save
from ufls_andes.report.words import capital, count, figure, joined, sentence
from ufls_andes.version import __version__

_PACKAGES = ("andes", "pyomo", "highspy", "numpy", "scipy", "pandas", "pandapower")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        figure=figure,
        joined=joined,
        capital=capital,
        count=count,
        unbroken=_unbroken,
        breakable=_breakable,
        sentence=lambda text: capital(sentence(text)),
    )
    environment.globals.update(versions=versions, today=today)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _unbroken(text: str) -> str:
    """Keep each number on one line with its unit."""
    return re.sub(r"(?<=\d) (?=%|(Hz|MW|s|pu)\b)", "\N{NO-BREAK SPACE}", text)


def _breakable(name: str) -> Markup:
    """A loss of many units has a long name with no space in it."""
    return Markup("<wbr>").join(re.split(r"(?<=\w\+)", _unbroken(name)))


def render(template: str, **context: Any) -> str:
    # A path that is not UTF-8 reaches the command line with surrogates, which no file can hold.
    return _environment().get_template(template).render(context).encode(errors="replace").decode()


@dataclass(frozen=True)
class Section:
    """A numbered part of a report, with its place in the list of contents."""

    name: str
    title: str
    html: Markup


def section(name: str, title: str, /, **context: Any) -> Section:
    """`templates/sections/<name>.html`, filled in. The page adds the heading."""
    return Section(name, title, Markup(render(f"sections/{name}.html", **context)))


def image(ax: Axes) -> str:
    """A figure as a data address."""
    buffer = io.BytesIO()
    save(ax, buffer, "svg")
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def today() -> str:
    return datetime.now(UTC).date().isoformat()


def versions() -> dict[str, str]:
    installed = {"ufls-andes": __version__}
    for name in _PACKAGES:
        try:
            installed[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            installed[name] = "unknown"
    return installed | {"Python": platform.python_version(), "system": f"{platform.system()} {platform.machine()}"}
