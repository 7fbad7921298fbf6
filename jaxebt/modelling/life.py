"""The names and features of one population."""

import dataclasses

from jaxebt.modelling.model import Model, Population

NEWBORN = "newborn"  # the kind's name when there is only one


@dataclasses.dataclass(frozen=True)
class Life:
    """What a dry run found out about one population."""

    name: str = ""  # the model's field; empty when the model is its own population
    states: tuple[str, ...] = ()  # without age
    counters: tuple[str, ...] = ()  # age_class, instar
    kinds: tuple[str, ...] = (NEWBORN,)
    thresholds: tuple[str, ...] = ()
    lethal: tuple[str, ...] = ()
    undeclared: tuple[str, ...] = ()  # those of the thresholds that stand for a comparison, root or sigmoid in a rate
    onsets: tuple[str, ...] = ()  # those of them at which a root starts, or a sigmoid rises
    borders: tuple[str, ...] = ()  # those of them that each stand for many borders between classes
    leaping: tuple[str, ...] = ()  # the thresholds whose distance jumps as an individual's states change
    timed: tuple[str, ...] = ()  # the thresholds, lethal or not, whose crossing is a matter of time alone
    scheduled: bool = False  # in a run in which parameters change, and so may move any threshold to and fro
    irreversible: tuple[str, ...] = ()
    changes: tuple[tuple[str, tuple[str, ...]], ...] = ()  # by threshold, the states that crossing it changes
    switches: tuple[str, ...] = ()  # the thresholds at which growth jumps
    measured: tuple[tuple[str, tuple[str, ...]], ...] = ()  # by threshold, lethal or not, the states that it reads
    levers: tuple[str, ...] = ()  # the thresholds at which an impact jumps that in turn drives their distance
    gauges: tuple[tuple[str, tuple[str, ...]], ...] = ()  # by switch, the states it reads, if they also set its speed
    upsets: tuple[tuple[str, tuple[str, ...]], ...] = ()  # by threshold, the others whose distance its change moves
    aligned: tuple[tuple[str, tuple[str, ...]], ...] = ()  # by state, several plain thresholds that read only it
    selective: bool = False  # mortality differs among individuals
    risks: tuple[str, ...] = ()  # the states with which it may differ, also through thresholds
    sums: tuple[str, ...] = ()  # of all populations
    interactions: tuple[str, ...] = ()
    edged: bool = False  # an interaction in the model jumps where two individuals compare
    inherited: tuple[str, ...] = ()  # the birth states that depend on the parent
    heritable: tuple[str, ...] = ()  # those of them that stay the same for life, and that the young take after
    born: tuple[str, ...] = ()  # the kinds that arrive continuously
    spawned: tuple[str, ...] = ()  # the kinds that arrive at spawning times
    released: tuple[str, ...] = ()  # the kinds that arrive at moults
    reads: frozenset[str] = frozenset()  # the individual's names that shape the dynamics
    rate_reads: frozenset[str] = frozenset()  # those of them that more than the thresholds read
    weighing: tuple[str, ...] = ()  # the states that only `threshold_survival` reads
    observed: tuple[str, ...] = ()  # the names from `observables`

    @property
    def holding(self) -> tuple[str, ...]:
        """The thresholds to which growth may lead from both sides, so that it holds an individual there."""
        return tuple(name for name in self.switches if name not in (*self.irreversible, *self.timed))

    def returning(self, thresholds: tuple[str, ...]) -> tuple[str, ...]:
        """Those of them whose distance may rise and fall."""
        return tuple(name for name in thresholds if self.scheduled or name not in self.timed)

    def population(self, model: Model) -> Population:
        return getattr(model, self.name) if self.name else model

    def prefixed(self, name: str) -> str:
        return f"{self.name}.{name}" if self.name else name
