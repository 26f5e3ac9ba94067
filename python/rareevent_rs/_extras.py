"""Optional packages, which are imported when they are first used."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"this needs {package}, which comes with the extra rareevent_rs[{extra}]. Install "
            f"that, or run: pip install {package}"
        ) from error
