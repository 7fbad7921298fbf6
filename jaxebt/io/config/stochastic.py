"""The table [stochastic], which every command that follows whole individuals reads."""

from pydantic import Field

from jaxebt.io.config.validation import Section


class StochasticTable(Section):
    volume: float = Field(1.0, gt=0, allow_inf_nan=False)
    replicates: int = Field(100, ge=1)
    seed: int = Field(0, ge=0, lt=2**32)
