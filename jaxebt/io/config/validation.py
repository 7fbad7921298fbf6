"""Check a TOML table against its schema, and say in plain words what is wrong and where."""

import contextlib
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

import pydantic
from pydantic_core import ErrorDetails

from jaxebt.errors import InputError, suggest

_NEEDS = {
    "float_type": "a number",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "list_type": "a list, as in [1, 2]",
    "dict_type": "a table, as in {{ key = value }}",
    "model_type": "a table, as in {{ key = value }}",
    "greater_than": "> {gt}",
    "greater_than_equal": ">= {ge}",
    "less_than": "< {lt}",
    "less_than_equal": "<= {le}",
    "too_short": "a list of at least {min_length}",
    "too_long": "a list of at most {max_length}",
}


class Section(pydantic.BaseModel):
    """A table of a config. Unknown keys get the nearest name, numbers are finite, and nothing is coerced."""

    model_config = pydantic.ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True)

    @classmethod
    def known_keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys_only(cls, data: object) -> object:
        if isinstance(data, dict) and cls.model_config["extra"] == "forbid":
            require_known(data, cls.known_keys())
        return data


SectionT = TypeVar("SectionT", bound=Section)

one_or_more = pydantic.BeforeValidator(lambda value: value if isinstance(value, list) else [value])
"""`Annotated[list[T], one_or_more]` lets one value stand for a list."""


def require_known(names: Iterable[str], known: Iterable[str]) -> None:
    known = list(known)
    for name in names:
        if name not in known:
            raise InputError(f"Unknown key '{name}'. {suggest(name, known)}")


def flattened(table: Mapping[str, object], prefix: str = "") -> dict[str, Any]:
    """TOML reads `prey.death_rate = 1` as nested tables. This gives the dotted names back."""
    flat: dict[str, object] = {}
    for name, value in table.items():
        flat |= flattened(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
    return flat


@contextlib.contextmanager
def located(where: str) -> Iterator[None]:
    """Put `where` before the message of an InputError."""
    try:
        yield
    except InputError as error:
        error.args = (f"{where}: {error}",)
        raise


def validated(schema: type[SectionT], data: object, name: str = "") -> SectionT:
    """`data` as a `schema`. Messages give the dotted key, which starts with `name`."""
    try:
        return schema.model_validate(data)
    except pydantic.ValidationError as failure:
        problems = [(_key(name, data, error), error) for error in failure.errors()]
    # Each alternative of a union reports. The one that got furthest is the one that was meant.
    branch = problems[0][0]
    problems = [problem for problem in problems if problem[0][: len(branch)] == branch]
    key, error = max(problems, key=lambda problem: (len(problem[0]), not problem[1]["type"].endswith("_type")))
    raise InputError(_message(".".join(key), error))


def _key(name: str, data: object, error: ErrorDetails) -> list[str]:
    """The error's path without the labels of unions."""
    key = [name] if name else []
    for part in error["loc"]:
        entries = dict(enumerate(data)) if isinstance(data, list) else data
        if isinstance(entries, dict) and part in entries:
            key.append(str(part))
            data = entries[part]
    return key


def _message(key: str, error: ErrorDetails) -> str:
    kind, context = error["type"], error.get("ctx", {})
    opening = f"{key}: " if key else ""
    if kind == "value_error":
        return f"{opening}{context['error']}"
    if kind == "missing":
        return f"{opening}The key '{error['loc'][-1]}' is missing. Add it."
    value = error["input"]
    shown = str(value).lower() if isinstance(value, bool) else reprlib.repr(value)
    if kind == "literal_error":
        choices = [choice.strip("'") for choice in context["expected"].replace(" or ", ", ").split(", ")]
        return f"'{key}' cannot be {shown}. {suggest(str(value), choices)}"
    if kind in _NEEDS:
        return f"'{key}' is {shown}, but must be {_NEEDS[kind].format(**context)}."
    return f"'{key}' cannot be {shown}. {error['msg']}."
