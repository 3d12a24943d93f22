"""With REGIP_INTERPRETED=1, a module that has both a .py file and a compiled form is loaded from the former.

The iterates are the same. A debugger can then step through the method, and an edit needs no new build.
"""

import os
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec


class SourceFinder:
    @staticmethod
    def find_spec(name: str, folders: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        from importlib.util import spec_from_file_location

        if not (name.startswith(("regip_core.", "linalg.")) and folders):
            return None
        source = os.path.join(folders[0], name.rpartition(".")[2] + ".py")
        return spec_from_file_location(name, source) if os.path.exists(source) else None


if os.environ.get("REGIP_INTERPRETED") == "1":
    sys.meta_path.insert(0, SourceFinder)
