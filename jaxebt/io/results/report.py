"""A fit as one HTML page that needs no other file."""

import base64
import importlib.resources
import math
from collections.abc import Mapping

from jaxebt.calibration.estimates.results import Fit, verdict
from jaxebt.calibration.estimates.sampling import Posterior
from jaxebt.calibration.estimates.summary import fingerprint_of

_MOST_CORRELATED = 24


def report(
    fit: Fit,
    posterior: Posterior | None,
    title: str,
    figures: Mapping[str, bytes],
    origin: Mapping[str, str | float],
    config: str,
    configs: Mapping[str, str],
) -> str:
    import jinja2

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["number"] = _number
    template = importlib.resources.files("jaxebt.io.results").joinpath("report.html").read_text(encoding="utf-8")
    correlated = [(index, each.label) for index, each in enumerate(fit.problem.unknowns) if not each.is_noise]
    return environment.from_string(template).render(
        fit=fit,
        posterior=posterior,
        title=title or f"A fit of {origin['model']}",
        verdict=verdict(fit),
        warnings=[*fit.warnings, *(posterior.warnings if posterior else ())],
        images={name: base64.b64encode(image).decode() for name, image in figures.items()},
        correlated=correlated if 1 < len(correlated) <= _MOST_CORRELATED else [],
        origin=origin,
        config=config,
        configs=configs,
        fingerprint=fingerprint_of(fit.problem.data),
    )


def _number(value: float, digits: int = 4) -> str:
    return "" if math.isnan(value) else f"{value:.{digits}g}".replace("inf", "\N{INFINITY}")
