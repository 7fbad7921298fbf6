"""A chemostat whose nutrient is drawn down to a tiny share of its supply."""

import numpy as np
import pytest

import jaxebt


class Chemostat(jaxebt.Model):
    """At equilibrium the nutrient is `half * loss / (1 - loss)`. Waste and slime exist only with the population."""

    half: float = jaxebt.parameter(1.0, above=0)
    loss: float = jaxebt.parameter(0.25, above=0)
    supply: float = jaxebt.parameter(20.0, at_least=0)

    def fecundity(self, i, env):
        return env.nutrient / (self.half + env.nutrient)

    def mortality(self, i, env):
        return self.loss

    def sums(self, i, env):
        return {"crowd": 1.0}

    def impact(self, i, env):
        return {"used": self.fecundity(i, env), "dead": self.loss, "contacts": env.crowd}

    def initial_environment(self):
        return {"nutrient": 20.0, "waste": 0.0, "slime": 0.0}

    def environment(self, env, impact):
        return {
            "nutrient": 0.25 * (self.supply - env.nutrient) - impact.used + 0.1 * env.waste,
            "waste": impact.dead - 0.3 * env.waste,
            "slime": impact.contacts - env.slime,
        }


def chemostat(half):
    return jaxebt.Scenario(Chemostat(half=half), end=10, cohorts=jaxebt.Cohort(1))


@pytest.mark.parametrize("half", [1.0, 1e-2, 1e-5, 1e-9])
def test_equilibrium_is_found_however_little_is_left(half):
    rest = jaxebt.equilibrium(chemostat(half))
    assert rest["nutrient"] == pytest.approx(half / 3, rel=3e-12, abs=0)
    assert rest["total"] == pytest.approx(1.5 * (20 - half / 3), rel=1e-11)


@pytest.mark.parametrize("half", [1e-2, 1e-4])
def test_branch_does_not_jump_to_negative_nutrient(half):
    diagram = jaxebt.continuation(chemostat(half), "loss", (0.01, 1.2), stability=False)
    assert not diagram.gaps
    assert [(each.kind, each.value) for each in diagram.bifurcations] == [("invasion", pytest.approx(20 / (20 + half)))]
    empty, full = diagram.branches
    assert not empty["waste"].any()
    np.testing.assert_allclose(full["nutrient"] / (half + full["nutrient"]), full["loss"], rtol=1e-6)


@pytest.mark.parametrize("half", [1.0, 1e-4])
def test_enrichment_can_start_from_no_supply(half):
    diagram = jaxebt.continuation(chemostat(half), "supply", (0, 30), stability=False)
    assert not diagram.gaps
    assert [(each.kind, each.value) for each in diagram.bifurcations] == [("invasion", pytest.approx(half / 3))]
    assert [each["supply"].max() for each in diagram.branches] == [30, 30]
