"""Entries of Add-my-Pet, from their results files or by name."""

import dataclasses
import numbers
import os
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from jaxebt import datasets
from jaxebt.errors import InputError, suggest
from jaxebt.formats.matfile import read_variables
from jaxebt.io.downloads import download, failure, status_of
from jaxebt.modelling.model import Model
from jaxebt.modelling.parameters import normalised
from jaxebt.models.deb.embryo import development
from jaxebt.models.deb.statistics import check_maturities
from jaxebt.models.standard_deb import StandardDEB

SOURCE = (
    "https://raw.githubusercontent.com/diogo-f-oliveira/DEB_ML_Init/"
    "5c0a25f1e8d7a51c956b28e806451ada00d704e2/data/species"
)
_NAME = re.compile(r"[A-Za-z]+(?:[ _]+[A-Za-z0-9-]+)+")
_NEEDED = ("z", "v", "kap", "kap_R", "p_M", "k_J", "E_G", "E_Hb", "E_Hp", "h_a", "s_G", "T_A")
# Add-my-Pet's values for a generalised animal, for the rare entry that leaves one out.
_USUAL = {"F_m": 6.5, "kap_X": 0.8, "p_T": 0.0, "T_ref": 293.15, "d_V": 0.3, "mu_E": 5.5e5}
_OF_THE_SPECIES = (*_NEEDED, *_USUAL, "E_Hj", "del_M", "w_E", "T", "T_L", "T_AL", "T_H", "T_AH")
_RESERVE = {"n_CE": (1.0, 12), "n_HE": (1.8, 1), "n_OE": (0.5, 16), "n_NE": (0.15, 14)}  # atoms, and their g/mol


@dataclasses.dataclass(frozen=True)
class Species:
    """An entry of Add-my-Pet.

    Attributes:
        name: Such as "Daphnia magna".
        model: The `StandardDEB` with the entry's parameters, at its reference temperature.
        credit: To show with any result that comes from the entry.
        typical_temperature: The body temperature that the entry calls typical, in K, if it gives one.
        notes: What was assumed because the entry does not say.

    Example:
        >>> print(jaxebt.load_species("Daphnia magna").credit)
        Bas Kooijman, Andre Gergs: Add-my-Pet Daphnia magna, version 2023-03-29 (CC BY 4.0).
    """

    name: str
    model: StandardDEB
    credit: str
    typical_temperature: float | None
    notes: tuple[str, ...]


def load_species(species: str | os.PathLike[str]) -> Species:
    """Read an entry of Add-my-Pet of type std or abj. Nothing in the file is run.

    Args:
        species: A `results_*.mat` file, or a name such as "Danio rerio". A name is looked for in the folder
            `JAXEBT_DATA` if that is set, and otherwise downloaded once.

    Returns:
        The entry, with its `model` and `credit`.

    Raises:
        InputError: If the entry cannot be found or read, is of another type, or has impossible parameters.

    Example:
        >>> zebrafish = jaxebt.load_species("Danio rerio")
        >>> scenario = jaxebt.Scenario(zebrafish.model, end=365, cohorts=jaxebt.Cohort(1))
        >>> scenario.model.type
        'abj'
    """
    return find_species(os.fspath(species), Path())


def find_species(species: str, folder: Path) -> Species:
    """A file is relative to `folder`."""
    file = folder / Path(species).expanduser()
    if not _NAME.fullmatch(species.strip()) or file.is_file():
        if species.strip().isalpha() and not file.exists():
            raise InputError(f"'{species}' is neither a file nor a full name. Write one such as 'Daphnia magna'.")
        return _read(file)
    genus, *rest = re.split("[ _]+", species.strip().removeprefix("results_"))
    # Later words may hold capitals, as in the names of breeds.
    return _read(_fetched("_".join([genus.capitalize(), *(word.lower() for word in rest[:1]), *rest[1:]])))


def species_tables(species: str, folder: Path, cls: type[Model]) -> tuple[dict[str, str], dict[str, float]]:
    """The options and parameters that a config's `species` stands for."""
    if not issubclass(cls, StandardDEB):
        raise InputError('It needs model = "standard_deb", or a subclass of that. Change the model or remove the key.')
    model = find_species(species, folder).model
    return {"type": model.type}, {name: float(getattr(model, name)) for name in _OF_THE_SPECIES}


def _fetched(name: str) -> Path:
    file, spaced = f"results_{name}.mat", name.replace("_", " ")
    url = f"{SOURCE}/{name}/{file}"
    if root := os.environ.get("JAXEBT_DATA"):
        folders = [Path(root).expanduser() / "add_my_pet", Path(root).expanduser()]
        if found := next((folder / file for folder in folders if (folder / file).is_file()), None):
            return found
        there = [path.stem[8:].replace("_", " ") for folder in folders for path in sorted(folder.glob("results_*.mat"))]
        hint = suggest(spaced, there)
        raise InputError(
            f"The folder JAXEBT_DATA ({root}) lacks the species '{spaced}'. {hint + ' ' if 'Did' in hint else ''}"
            f"Save {url} in {folders[0]}, or unset JAXEBT_DATA, and it is downloaded for you."
        )
    import pooch

    try:
        # The commit in the address pins the content, and the file has its own checksums.
        return Path(pooch.retrieve(url, None, fname=file, path=datasets._cache() / "add_my_pet", downloader=_download))
    except OSError as error:  # which every error of requests is
        if status_of(error) == 404:
            raise InputError(
                f"The copy of Add-my-Pet at {SOURCE} has no species '{spaced}'. Check the spelling, or download "
                f"{file} from Add-my-Pet's own site and give that file."
            ) from None
        raise InputError(
            f"The species '{spaced}' is not on this machine, and {failure(error)}. Download {url} and give that file."
        ) from None


def _download(url: str, file: str, owner: object) -> None:
    """What is not a whole .mat file, such as a proxy's page, must not enter the cache."""
    download(url, file, owner)
    try:
        read_variables(file, ["par"])
    except InputError:
        raise InputError(f"What came from {url} is not a whole .mat file, and was discarded. Try again.") from None


def _read(path: Path) -> Species:
    found = read_variables(path, ["par", "metaPar", "metaData"])
    par, meta, about = (
        each if isinstance(each := found.get(key), dict) else {} for key in ("par", "metaPar", "metaData")
    )
    if not par or "model" not in meta:
        raise InputError(f"{path} is not a results file of Add-my-Pet: it lacks '{'metaPar.model' if par else 'par'}'.")
    name = _text(about.get("species")) or path.stem.removeprefix("results_")
    name, kind = name.replace("_", " "), _text(meta["model"])
    if kind not in ("std", "abj"):
        raise InputError(f"{name} ({path}) has the model type '{kind}'. standard_deb covers the types std and abj.")
    try:
        values, notes = _parameters(par, kind)
        model = normalised(StandardDEB(type=kind, **values))  # type: ignore[arg-type]
        _require_possible(model)
    except InputError as error:
        raise InputError(f"The entry of {name} ({path}) cannot be used. {error}") from None
    typical = about.get("T_typical")
    return Species(
        name, model, _credit(name, about), float(typical) if isinstance(typical, float | int) else None, notes
    )


def _parameters(par: Mapping[str, object], kind: str) -> tuple[dict[str, float], tuple[str, ...]]:
    def number(name: str, usual: float | None = None) -> float:
        value = par.get(name, usual)
        if value is None:
            raise InputError(f"It lacks the parameter '{name}'.")
        if not isinstance(value, numbers.Real):
            raise InputError(f"Its '{name}' is not one number. Give a file that holds one species.")
        return float(value)

    if "z" not in par and "p_Am" in par and number("p_M") > 0:
        par = {**par, "z": number("p_Am") * number("kap") / number("p_M")}
    values = {name: number(name) for name in _NEEDED} | {name: number(name, usual) for name, usual in _USUAL.items()}
    values |= {"E_Hj": number("E_Hj" if kind == "abj" else "E_Hb"), "T": values["T_ref"]}
    values["w_E"] = sum(number(name, usual) * weight for name, (usual, weight) in _RESERVE.items())
    notes = [f"The entry has no {name}, so it is {usual:g}." for name, usual in _USUAL.items() if name not in par]
    for pair in (("T_L", "T_AL"), ("T_H", "T_AH")):
        if all(name in par for name in pair):
            values |= {name: number(name) for name in pair}
        elif any(name in par for name in pair):
            notes.append(f"The entry has only one of {' and '.join(pair)}, so that boundary is left out.")
    values["del_M"] = number("del_M", 1.0)
    if "del_M" not in par:
        shapes = ", ".join(f"{k} = {v:.4g}" for k, v in par.items() if k.startswith("del_M") and isinstance(v, float))
        others = f" To measure it otherwise, set del_M; the entry has {shapes}." if shapes else ""
        notes.append(f"The entry has no del_M, so 'length' is the structural length.{others}")
    return values, tuple(notes)


def _require_possible(model: StandardDEB) -> None:
    """With abundant food, an egg must hatch and the animal must reach puberty."""
    check_maturities(model)
    g, k, v_Hb = (float(each) for each in model._embryo)
    l_b = float(development(model._embryo, 1.0).length)
    if not l_b**2 * (g + l_b) / (g + 1) > k * v_Hb:
        raise InputError(f"Even with abundant food, its embryo never reaches 'E_Hb' = {model.E_Hb:g}.")
    largest = model.z - model.p_T / model.p_M
    if largest <= l_b * model.z:
        raise InputError(f"Even with abundant food, its newborn cannot pay 'p_T' = {model.p_T:g}.")
    if model.type == "std" and (1 - model.kap) * model.p_Am * largest**2 <= model.k_J * model.E_Hp:
        raise InputError(f"Even with abundant food, it never reaches 'E_Hp' = {model.E_Hp:g}.")


def _text(value: object) -> str:
    parts = np.asarray([] if value is None else value, object).ravel()
    return "".join(letter for letter in ", ".join(str(part).strip() for part in parts) if letter.isprintable())


def _credit(name: str, about: Mapping[str, object]) -> str:
    authors = [each for key, value in about.items() if key.startswith("author") for each in _text(value).split(", ")]
    date = _text(about.get("date_acc")).split(", ")
    version = ", version " + "-".join(part.zfill(2) for part in date) if len(date) == 3 else ""
    who = ", ".join(dict.fromkeys(filter(None, authors)))
    return f"{who + ': ' if who else ''}Add-my-Pet {name}{version} (CC BY 4.0)."
