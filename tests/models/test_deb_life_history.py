import csv
import os
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference.deb import Animal

import jaxebt
from jaxebt.modelling.parameters import parameters_of, with_parameters
from jaxebt.models import StandardDEB
from jaxebt.models.deb.embryo import development, tabulated

ROWS = list(
    csv.DictReader((Path(__file__).parents[1] / "reference" / "deb_life_histories.csv").read_text().splitlines())
)


def animal(model):
    return Animal(**{name: float(value) for name, value in parameters_of(model).items()})


def scaled(z, **changes):
    """Add-my-Pet's generalised animal, of any size."""
    usual = {"v": 0.02, "kap": 0.8, "p_M": 18.0, "k_J": 0.002, "E_G": 2800.0, "s_G": 1e-4, "h_a": 1e-7 / z}
    levels = {"E_Hb": 0.275 * z**3, "E_Hj": 2.0 * z**3, "E_Hp": 166.0 * z**3}
    return StandardDEB(type="abj", z=z, **usual | levels | changes)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['species']}-{row['f']}")
def test_published_entries_agree_with_the_reference(row):
    if row["species"] != "Daphnia_magna" and not os.environ.get("JAXEBT_DATA"):
        pytest.skip("JAXEBT_DATA does not name the folder with Add-my-Pet's entries")
    model = StandardDEB() if row["species"] == "Daphnia_magna" else jaxebt.load_species(row["species"]).model
    for name, value in jaxebt.species_statistics(model, float(row["f"])).items():
        assert_allclose(value, float(row[name] or "nan"), rtol=1e-7, err_msg=name)


@pytest.mark.parametrize(
    "model",
    [
        scaled(0.004, p_M=4000.0, h_a=1e-2),  # a mite
        scaled(80.0, E_Hb=1e-2, E_Hj=5.0, p_M=4.0, E_Hp=1e7),  # a sturgeon, whose maturity costs more than its body
        scaled(3.0, p_T=8.0, s_G=0.3, h_a=1e-14),  # keeps warm, and ages all at once
    ],
    ids=["mite", "sturgeon", "warm"],
)
def test_other_animals_agree_with_the_textbook_equations(model):
    found = jaxebt.species_statistics(model, 0.9)
    for name, value in animal(model).statistics(0.9).items():
        assert_allclose(found[name], value, rtol=1e-6, err_msg=name)


def test_temperature_changes_only_the_clock():
    cold = StandardDEB(T=280.0, T_L=278.0, T_AL=2e4, T_H=300.0, T_AH=6e4)
    active = [1 / (1 + np.exp(2e4 / T - 2e4 / 278) + np.exp(6e4 / 300 - 6e4 / T)) for T in (280, 293.15)]
    factor = np.exp(6400 / 293.15 - 6400 / 280) * active[0] / active[1]
    found, usual = jaxebt.species_statistics(cold), jaxebt.species_statistics(StandardDEB())
    for name, power in {"a_b": -1, "a_p": -1, "a_m": -1, "r": 1, "R_i": 1, "R_0": 0, "L_p": 0, "E_0": 0}.items():
        assert_allclose(found[name], usual[name] * factor**power, rtol=1e-12)


def test_the_table_of_eggs_and_its_derivative_agree_with_the_embryo():
    def cost(kap, e):
        model = with_parameters(StandardDEB(), {"kap": kap})
        return model._energy_unit / model._eggs.per_energy(e)

    exact = [animal(StandardDEB(kap=0.5809 + step)).egg(0.4)[0] for step in (-1e-4, 0, 1e-4)]
    value, slope = jax.jit(jax.value_and_grad(cost))(0.5809, 0.4)
    assert_allclose(value, exact[1], rtol=1e-9)
    assert_allclose(slope, (exact[2] - exact[0]) / 2e-4, rtol=1e-6)


def test_the_poorest_egg_stops_growing_at_birth():
    embryo = StandardDEB()._embryo
    poorest = float(tabulated(embryo).poorest)
    assert_allclose(development(embryo, poorest * (1 + 1e-9)).length, poorest, rtol=1e-9)
    assert np.isnan(development(embryo, poorest * 0.99).length)


@pytest.mark.parametrize(
    ("model", "f", "message"),
    [
        (StandardDEB(), 0.1, "At f = 0.1 this animal stops growing"),
        (StandardDEB(), 0.0, "'f' is 0"),
        (StandardDEB(), [0.5, 1.0], "use jax.vmap"),
        (StandardDEB(h_a=0.0), 1.0, "lives for ever"),
        (StandardDEB(E_Hp=0.01), 1.0, "'E_Hp' is 0.01, but must be at least 'E_Hb'"),
        (StandardDEB(T=20.0), 1.0, "'T' is 20"),
        ("Daphnia magna", 1.0, "load_species"),
    ],
)
def test_impossible_lives_are_refused(model, f, message):
    with pytest.raises(jaxebt.InputError, match=message):
        jaxebt.species_statistics(model, f)
