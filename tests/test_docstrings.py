"""The examples in the docstrings of the public names run, each in an empty folder, and print what they show."""

import doctest
import inspect

import jax.numpy as jnp
import numpy as np
import pytest

import jaxebt

PUBLIC = {
    f"{module.__name__}.{name}": item
    for module in (jaxebt, jaxebt.models, jaxebt.plot, jaxebt.datasets)
    for name in module.__all__
    if inspect.isfunction(item := getattr(module, name)) or inspect.isclass(item)
}


def examples(label):
    """Those of a class include its methods'."""
    names = {"jaxebt": jaxebt, "np": np, "jnp": jnp, "__name__": __name__}
    return [found for found in doctest.DocTestFinder().find(PUBLIC[label], label, globs=names) if found.examples]


@pytest.mark.parametrize("label", list(filter(examples, PUBLIC)))
def test_examples_run(label, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    for found in examples(label):
        runner.run(found, out=report.append)
    assert not runner.failures, "".join(report)
