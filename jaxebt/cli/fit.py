"""jaxebt fit"""

import argparse
import dataclasses
import sys
import warnings
from typing import TYPE_CHECKING, Any

import tomli_w

import jaxebt
from jaxebt.calibration.estimates.diagnostics import FitWarning
from jaxebt.calibration.estimates.profiles import profiled_names
from jaxebt.calibration.estimates.sampling import check_sampling
from jaxebt.cli.common import add_config_arguments, prepare, report_files
from jaxebt.cli.stochastic import add_stochastic_arguments, stochastic_settings
from jaxebt.errors import AccuracyWarning, ComputationError, InputError, unknown
from jaxebt.io.config import located
from jaxebt.io.config.fits import FitTable, SearchKeys, fit_table, problem_of
from jaxebt.io.config.stochastic import StochasticTable

if TYPE_CHECKING:
    from optax import GradientTransformation

OPTIMISERS = ("adam", "adabelief", "adagrad", "adamax", "amsgrad", "lbfgs", "lion", "nadam", "rmsprop", "sgd", "yogi")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser)
    add_stochastic_arguments(parser, "add the scatter of whole, random individuals to the bands")
    parser.add_argument("--profiles", action="store_true", help="take the intervals from profile likelihoods (slower)")
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")


def run(args: argparse.Namespace) -> None:
    config = prepare(args)
    stochastic = stochastic_settings(args, config)
    table = fit_table(config)
    problem, progress, posterior = problem_of(config, table), not args.quiet, None
    search: dict[str, Any] = {
        key: value for key, value in table if key in SearchKeys.known_keys() and value is not None
    }
    sampling = table.sample and dict(table.sample, seed=table.seed or 0)
    with located(f"{config.path}: fit"), warnings.catch_warnings():
        # They are printed last, where they are seen.
        warnings.simplefilter("ignore", FitWarning)
        warnings.filterwarnings("ignore", "Halving the cohort cycle", AccuracyWarning)
        wanted = True if args.profiles else table.profiles
        profiled = profiled_names(problem, None if wanted is True else wanted or [])
        if sampling:
            check_sampling(problem, **sampling)
        fit = jaxebt.fit(problem, **search, optimiser=_optimiser(table), progress=progress)
        interrupted = fit.interrupted
        try:
            if profiled and not interrupted:
                fit = jaxebt.profile(fit, [name for name in profiled if name not in fit.profiles], progress=progress)
            if sampling and not interrupted:
                posterior = jaxebt.sample(fit, **sampling, progress=progress)
            if stochastic and not interrupted:
                fit = _scattered(fit, stochastic)
        except KeyboardInterrupt:
            interrupted = True
    title, text = f"Fit of {config.path.name}", tomli_w.dumps(config.tables)
    jaxebt.save_fit(fit, args.out, posterior=posterior, title=title, config=text, overwrite=args.overwrite)
    print(fit)
    if problem.data.credit:
        print(f"Data: {problem.data.credit}")
    sys.stdout.flush()
    for message in (*fit.warnings, *(posterior.warnings if posterior else ())):
        print(f"jaxebt: warning: {message}", file=sys.stderr)
    report_files(args.out)
    if interrupted:
        raise KeyboardInterrupt


def _scattered(fit: "jaxebt.Fit", settings: StochasticTable) -> "jaxebt.Fit":
    """The fit is kept even if its replicates cannot be run."""
    try:
        return jaxebt.with_scatter(fit, **settings.model_dump())
    except (InputError, ComputationError) as error:
        return dataclasses.replace(fit, warnings=(*fit.warnings, f"The bands leave out the scatter. {error}"))


def _optimiser(table: FitTable) -> "GradientTransformation | None":
    if table.optimiser is None and table.learning_rate is None:
        return None
    import optax

    name = table.optimiser or "adam"
    if name not in OPTIMISERS:
        raise unknown("optimiser", name, OPTIMISERS)
    if table.learning_rate is not None and table.learning_rate <= 0:
        raise InputError(f"'learning_rate' is {table.learning_rate:g}, but must be > 0.")
    return getattr(optax, name)(table.learning_rate or (None if name == "lbfgs" else 0.05))
