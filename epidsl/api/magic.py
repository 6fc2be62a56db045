"""The cell magic %%epi."""

import keyword
from typing import Any

from epidsl.api.loading import parse
from epidsl.api.model import Model
from epidsl.diagnostics import ModelError


def register(shell: Any) -> None:
    from IPython.core.error import UsageError

    def epi(line: str, cell: str) -> Model:
        """Read the cell as a model, and show it. `%%epi name` also keeps it in that variable."""
        name = line.strip()
        if name and (not name.isidentifier() or keyword.iskeyword(name)):
            raise UsageError(f"'{name}' cannot name a variable; write %%epi model")
        try:
            model = parse(cell)
        except ModelError as fault:
            raise UsageError(f"the model has a mistake\n{fault}") from None  # with no traceback
        if name:
            shell.user_ns[name] = model
        return model

    shell.register_magic_function(epi, "cell")
