"""Measured Daphnia data, read from the folder JAXEBT_DATA if that is set, or else downloaded once."""

import dataclasses
import hashlib
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxebt.errors import InputError, unknown
from jaxebt.formats.decoding import read_bytes
from jaxebt.formats.matlab import MAX_BYTES, read_matrix
from jaxebt.formats.tables import Table, read_table
from jaxebt.io.downloads import download, failure

if TYPE_CHECKING:
    import pandas

__all__ = ["Dataset", "load", "magna_cultures", "magna_individuals"]

_Columns = dict[str, Iterable[object]]
_Measured = list[tuple[str, float, float]]  # treatment, age and value
_LABELS = ("culture", "treatment")
_FOOD = {"SK1": 2.0, "SK2": 0.5, "SK3": 0.1, "SK4": 0.02}  # mg C/L
_SUPPLY_BEFORE, _SUPPLY_AFTER = (240, 120, 60, 30, 12, 6), 30  # million cells a day


@dataclasses.dataclass(frozen=True)
class Dataset:
    """A table, and the credit to show with any result that comes from it.

    Attributes:
        table: The measurements. A fit takes the whole data set as its `data`.
        credit: Whose data they are, and their licence.

    Example:
        >>> jaxebt.datasets.magna_cultures().to_pandas().shape
        (72, 5)
    """

    table: Table
    credit: str

    def to_pandas(self) -> "pandas.DataFrame":
        """The table as a DataFrame, with NaN where a value is missing."""
        import pandas

        table = self.table
        return pandas.DataFrame({c: table.text(c) if c in _LABELS else table.numbers(c) for c in table.columns})


def magna_cultures() -> Dataset:
    """Counts of six Daphnia cultures over 37 days, each fed at its own rate until day 24.

    The source says only "daphnids": the species is assumed.

    Returns:
        The columns `time` (d), `culture` ("1" to "6"), `total` (animals), and `supply_before` and `supply_after`
        (million Chlorella cells a day, up to and after day 24).

    Raises:
        InputError: If the data are not on this machine and cannot be downloaded.

    Example:
        >>> len(jaxebt.datasets.magna_cultures().table)
        72
    """
    return load("magna_cultures")


def magna_individuals() -> Dataset:
    """Growth and reproduction of Daphnia magna at four constant food levels and 20 °C.

    Returns:
        The columns `time` (age, d), `treatment` ("SK1" to "SK4"), `food` (mg C/L), `length` (mm) and `offspring`
        (cumulative). A row is one measurement, so either its length or its offspring is missing.

    Raises:
        InputError: If the data are not on this machine and cannot be downloaded.

    Example:
        >>> jaxebt.datasets.magna_individuals().table.columns
        ('time', 'treatment', 'food', 'length', 'offspring')
    """
    return load("magna_individuals")


def load(name: str) -> Dataset:
    """A data set by its name.

    Args:
        name: "magna_cultures" or "magna_individuals".

    Returns:
        What the function of that name returns.

    Raises:
        InputError: If there is no such set, or it is not on this machine and cannot be downloaded.

    Example:
        >>> jaxebt.datasets.load("magna_cultures").credit
        'S.A.L.M. Kooijman, ...'
    """
    if name not in _SOURCES:
        raise unknown("data set", name, _SOURCES)
    source = _SOURCES[name]
    root = os.environ.get("JAXEBT_DATA")
    columns = _from_folder(name, Path(root).expanduser()) if root else source.from_script(_download(name))
    table = Table.from_columns(columns)
    table.source = f"Data set '{name}'"
    return Dataset(table, source.credit)


def _from_folder(name: str, root: Path) -> _Columns:
    source = _SOURCES[name]
    tables = [root / name / file for file in source.tables]
    if all(table.is_file() for table in tables):
        return source.from_tables(*map(read_table, tables))
    for script in (root / name / source.file, root / source.file):
        if script.is_file():
            if hashlib.sha256(read_bytes(script, MAX_BYTES)).hexdigest() != source.sha256:
                raise InputError(f"{script} is not the published file: its hash differs. {_by_hand(name, root)}")
            return source.from_script(script)
    raise InputError(
        f"The folder JAXEBT_DATA ({root}) lacks the data set '{name}'. {_by_hand(name, root)} "
        "Or unset JAXEBT_DATA, and it is downloaded for you."
    )


def _download(name: str) -> Path:
    import pooch

    source, cache = _SOURCES[name], _cache()
    try:
        return Path(pooch.retrieve(source.url, f"sha256:{source.sha256}", source.file, cache, downloader=download))
    except OSError as error:  # which every error of requests is, some being ValueErrors too
        cause = failure(error)
    except ValueError:
        cause = "the download has the wrong hash, and was discarded"
    raise InputError(
        f"The data set '{name}' is not on this machine, and {cause}. {_by_hand(name, cache)} "
        "Any other folder will do if the environment variable JAXEBT_DATA names it."
    )


def _cache() -> Path:
    import pooch

    return Path(pooch.os_cache("jaxebt"))


def _by_hand(name: str, folder: Path) -> str:
    source = _SOURCES[name]
    return f"Download {source.url} (SHA-256 {source.sha256}) and save it as {folder / source.file}."


def _cultures_from_script(script: Path) -> _Columns:
    days, *counts = read_matrix(script, "tN").T
    return {
        "time": np.tile(days, len(counts)),
        "culture": [str(number) for number in range(1, len(counts) + 1) for _ in days],
        "total": np.concatenate(counts),
        "supply_before": np.repeat(_SUPPLY_BEFORE, len(days)),
        "supply_after": np.full(len(days) * len(counts), _SUPPLY_AFTER),
    }


def _cultures_from_tables(counts: Table) -> _Columns:
    return {
        "time": counts.numbers("day"),
        "culture": counts.text("culture"),
        "total": counts.numbers("n_total"),
        "supply_before": counts.numbers("food_to_day24_1e6cells_per_d"),
        "supply_after": counts.numbers("food_after_day24_1e6cells_per_d"),
    }


def _individuals_from_script(script: Path) -> _Columns:
    def measured(matrix: str) -> _Measured:
        return [(name, age, x) for name in _FOOD for age, x in read_matrix(script, f"data.{matrix}_{name}")]

    return _individuals(measured("tL"), measured("tN"))


def _individuals_from_tables(growth: Table, reproduction: Table) -> _Columns:
    def measured(table: Table, column: str) -> _Measured:
        rows = zip(table.text("treatment"), table.numbers("age_d"), table.numbers(column), strict=True)
        return [row for row in rows if row[0] in _FOOD]

    return _individuals(measured(growth, "length_mm"), measured(reproduction, "cum_offspring"))


def _individuals(lengths: _Measured, offspring: _Measured) -> _Columns:
    return {
        "time": [age for _, age, _ in lengths + offspring],
        "treatment": [name for name, _, _ in lengths + offspring],
        "food": [_FOOD[name] for name, _, _ in lengths + offspring],
        "length": [value for _, _, value in lengths] + [None] * len(offspring),
        "offspring": [None] * len(lengths) + [value for _, _, value in offspring],
    }


@dataclasses.dataclass(frozen=True)
class _Source:
    credit: str
    url: str
    sha256: str
    from_script: Callable[[Path], _Columns]
    # The same data as CSV files, which JAXEBT_DATA may hold in place of the script.
    tables: tuple[str, ...]
    from_tables: Callable[..., _Columns]

    @property
    def file(self) -> str:
        return self.url.rpartition("/")[2]


_SOURCES = {
    "magna_cultures": _Source(
        credit="S.A.L.M. Kooijman, Fig. 9.13 of Dynamic Energy Budget Theory (2010), from DEBtool (0BSD licence).",
        url="https://raw.githubusercontent.com/add-my-pet/DEBtool_M/"
        "90a1653fe755e92d96ffc213dfd78c00c9732029/fig_3/ch9/daphpop.m",
        sha256="ef50ee9eb2adaca9c136627434f944a53f1585cd0667914157f6404c5d30ec1b",
        from_script=_cultures_from_script,
        tables=("counts.csv",),
        from_tables=_cultures_from_tables,
    ),
    "magna_individuals": _Source(
        credit="Sokull-Kluettgen (1998) via Preuss et al. (2009), in Kooijman & Gergs, Add-my-Pet Daphnia magna, "
        "2023-03-29 (CC BY 4.0); reshaped to a table.",
        url="https://raw.githubusercontent.com/diogo-f-oliveira/DEB_ML_Init/"
        "5c0a25f1e8d7a51c956b28e806451ada00d704e2/data/species/Daphnia_magna/mydata_Daphnia_magna.m",
        sha256="cd6b31dfd9ade6a077b06add387842f5d52406bf7086a56015939b1a867b5358",
        from_script=_individuals_from_script,
        tables=("growth.csv", "reproduction.csv"),
        from_tables=_individuals_from_tables,
    ),
}
