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


def test_every_name_has_an_example_that_is_not_skipped():
    def runs(label):
        return any(not each.options.get(doctest.SKIP) for found in examples(label) for each in found.examples)

    assert [label for label in PUBLIC if not runs(label)] == []


def test_every_function_describes_its_arguments_and_result():
    for label, item in PUBLIC.items():
        if inspect.isfunction(item):
            signature = inspect.signature(item)
            wanted = [f"{name}:" for name in signature.parameters]
            wanted += ["Returns:"] * (signature.return_annotation not in (None, "None"))
            assert [part for part in wanted if part not in item.__doc__] == [], label


@pytest.mark.example
@pytest.mark.parametrize("label", list(filter(examples, PUBLIC)))
def test_examples_run(label, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    for found in examples(label):
        runner.run(found, out=report.append)
    assert not runner.failures, "".join(report)
