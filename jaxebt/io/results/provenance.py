"""What a result file says about how it was made."""

import datetime
import platform
from importlib.metadata import version

import jax
import jax.numpy as jnp

import jaxebt
from jaxebt.io.model_files import built_in_name, source_of
from jaxebt.io.scenario_tables import as_toml
from jaxebt.scenario.scenario import Scenario


def provenance(scenario: Scenario) -> dict[str, str | float]:
    """Attributes for a netCDF file. `scenario` is a config with every parameter written out."""
    cls = type(scenario.model)
    name = built_in_name(cls)
    source = None if name else source_of(cls)
    name = name or (cls.__qualname__ if source is None else f"{source.name}:{cls.__name__}")
    return {
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "jaxebt_version": jaxebt.__version__,
        "software": f"Python {platform.python_version()}, jax {jax.__version__}, diffrax {version('diffrax')}",
        "device": jax.default_backend(),
        "precision": str(jnp.result_type(float)),
        "model": name,
        **({} if source is None else {"model_sha256": source.sha256}),
        "cycle": scenario.cycle,
        "scheme": scenario.solver.scheme,
        "scenario": as_toml(scenario, model=name, saved_state="state.nc"),
    }
