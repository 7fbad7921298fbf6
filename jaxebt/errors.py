"""The errors that users see. The command line exits with 2 on bad input and 1 on a failed computation."""

import difflib
import numbers
from collections.abc import Iterable


class InputError(ValueError):
    """A config, table, argument or value is wrong. The message names it and the remedy.

    Example:
        >>> try:
        ...     jaxebt.example("prey_escape").with_parameters(death_rat=0.1)
        ... except jaxebt.InputError as error:
        ...     print(error)
        Unknown parameter 'death_rat'. Did you mean 'death_rate'?
    """


class ModelError(InputError):
    """A model's own code is wrong. The message names the method and the remedy.

    Example:
        >>> class Misspelt(jaxebt.Model):
        ...     def mortality(self, i, env):
        ...         return i.lenght
        >>> try:
        ...     jaxebt.Scenario(Misspelt(), end=10)
        ... except jaxebt.ModelError as error:
        ...     print("mortality" in str(error))
        True
    """


class ComputationError(RuntimeError):
    """The input was valid, but a solve, fit or search failed. The message says why.

    Example:
        >>> class Undying(jaxebt.Model):
        ...     def mortality(self, i, env):
        ...         return 0.1 - i.age
        >>> try:
        ...     jaxebt.simulate(jaxebt.Scenario(Undying(), end=2, cohorts=jaxebt.Cohort(1)))
        ... except jaxebt.ComputationError as error:
        ...     print(error)
        The run failed after time ... The method `mortality` gave a negative rate...
    """


class AccuracyWarning(UserWarning):
    """A result may be less accurate than was asked for. The message says why, and the remedy.

    Example:
        To stop at any such doubt, make it an error:

        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", jaxebt.AccuracyWarning)
        ...     jaxebt.simulate(jaxebt.example("prey_escape")).message
        'The run succeeded.'
    """


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, or else lists them."""
    names = list(known)
    by_case = {known_name.lower(): known_name for known_name in names}
    nearest = difflib.get_close_matches(name.lower(), by_case, n=1)
    if nearest:
        return f"Did you mean '{by_case[nearest[0]]}'?"
    return f"Choose from: {', '.join(names)}." if names else "There are none."


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    return InputError(f"Unknown {kind} '{name}'. {suggest(name, known)}")


def as_count(name: str, value: object, least: int, most: int | None = None) -> int:
    """`value`, if it is a whole number in the range."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    count = int(value) if whole else least - 1  # type: ignore[call-overload]
    if count < least or (most is not None and count > most):
        limit = "" if most is None else f" to {most:,}"
        raise InputError(f"'{name}' is {value!r}, but must be a whole number from {least}{limit}.")
    return count
