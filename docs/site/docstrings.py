"""How mkdocstrings reads the package's docstrings."""

import re

import griffe


class Examples(griffe.Extension):
    """Griffe shows doctests as code only under the heading "Examples"."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"^Example:$", "Examples:", obj.docstring.value, flags=re.MULTILINE)
