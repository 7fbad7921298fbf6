"""An MkDocs hook that writes the reference pages, from the public names and the models' declarations."""

import inspect
import re
from collections.abc import Iterable

import numpy as np
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import jaxebt
from jaxebt.modelling.parameters import declarations_of, normalised, options_of, parameters_of

# Each page's title, and the parts of the package whose public names it describes.
PAGES = {
    "modelling": ("Writing models", "modelling", "models"),
    "scenarios": ("Scenarios", "scenario"),
    "simulation": ("Running", "simulation", "stochastic", "engine"),
    "sweeps": ("Sweeps", "batch"),
    "fitting": ("Fits and elasticities", "calibration"),
    "analysis": ("Analyses", "analysis"),
    "files": ("Files and data", "io", "formats", "datasets"),
    "figures": ("Figures", "plot"),
    "errors": ("Errors and warnings", "errors"),
}


def on_files(files: Files, config: MkDocsConfig) -> None:
    entries = {page: [f"# {title}"] for page, (title, *_) in PAGES.items()}
    for module in (jaxebt, jaxebt.datasets, jaxebt.plot):
        for name in sorted(module.__all__, key=str.lower):
            if not inspect.ismodule(item := getattr(module, name)):
                label = f"{module.__name__}.{name}"
                options = f"{{ heading: {label}, toc_label: {label.removeprefix('jaxebt.')} }}"
                entries[page_of(item.__module__)].append(
                    f"::: {item.__module__}.{item.__name__}\n    options: {options}"
                )
    entries["models"] = [
        "# Parameters of the built-in models",
        "The [catalogue](../models.md) gives each model's sources, and `jaxebt models NAME` its observables too.",
        *(described(name, model) for name, model in jaxebt.models.BUILT_IN.items()),
    ]
    for page, parts in entries.items():
        files.append(File.generated(config, f"reference/{page}.md", content="\n\n".join(parts)))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """In the overview, each public name links to its entry."""

    def linked(code: re.Match[str]) -> str:
        item = getattr(jaxebt, code[1]) if code[1] in jaxebt.__all__ else None
        return f"[{code[0]}][{item.__module__}.{item.__name__}]" if callable(item) else code[0]

    return re.sub(r"(?<!## )`(\w+)`", linked, markdown) if page.file.src_uri == "api.md" else markdown


def page_of(module: str) -> str:
    for page, (_, *parts) in PAGES.items():
        if module.split(".")[1] in parts:
            return page
    raise PluginError(f"No reference page takes the names of {module}. Add it to PAGES in docs/site/reference.py.")


def described(name: str, cls: type[jaxebt.Model]) -> str:
    model = normalised(cls())
    declared = declarations_of(model)
    options = [
        (f"`{key}`", shown(value), ", ".join(map(shown, declared[key].choices)), declared[key].description)
        for key, value in options_of(model).items()
    ]
    parameters = [
        (f"`{key}`", shown(value), declared[key].unit, declared[key].range, declared[key].description)
        for key, value in parameters_of(model).items()
    ]
    return "\n\n".join(
        [
            f"## {name}",
            f"In Python, `jaxebt.models.{cls.__name__}`.",
            f"::: {cls.__module__}.{cls.__name__}\n"
            "    options: { members: false, merge_init_into_class: false, show_root_heading: false, "
            "show_root_toc_entry: false }",
            table(("Option", "Default", "Choices", "Meaning"), options),
            table(("Parameter", "Default", "Unit", "Range", "Meaning"), parameters),
        ]
    )


def shown(value: object) -> str:
    if value is None or isinstance(value, str | bool):
        return f"`{value!r}`"
    if isinstance(value, tuple) or np.ndim(value):
        return ", ".join(map(shown, value))
    return getattr(value, "__name__", None) or (f"{float(value):g}" if hasattr(value, "__float__") else str(value))


def table(header: tuple[str, ...], rows: list[Iterable[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows] if rows else []
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)
