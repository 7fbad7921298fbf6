"""A user's model that builds on a built-in one."""

import jaxebt


class SeasonalPond(jaxebt.models.DaphniaPulex):
    """Daphnia pulex whose feeding, growth and births speed up with temperature."""

    temperature: float = jaxebt.parameter(20.0, "°C", "Water temperature", at_least=0, at_most=35)
    q10: float = jaxebt.parameter(2.0, "", "Factor by which 10 °C more speeds up the rates", above=0)

    def pace(self):
        return self.q10 ** ((self.temperature - 20) / 10)

    def growth(self, i, env):
        return {"length": self.pace() * super().growth(i, env)["length"]}

    def fecundity(self, i, env):
        return self.pace() * super().fecundity(i, env)

    def impact(self, i, env):
        return {"ingestion": self.pace() * super().impact(i, env)["ingestion"]}
