"""What this installation runs on."""

from __future__ import annotations

import platform

from .. import _core
from .arguments import count_workers
from .report import summarize
from .version import VERSION


def show_config() -> None:
    """Print the versions in use, the number of threads, and the processor's vector instructions.

    Examples
    --------
    >>> import recallsurv as rs
    >>> rs.show_config()
    recallsurv ...
      Python          ...
    """
    import numpy
    import scipy

    facts = [
        ("Python", f"{platform.python_version()} on {platform.system()} {platform.machine()}"),
        ("NumPy", numpy.__version__),
        ("SciPy", scipy.__version__),
        ("threads", count_workers(None)),
        ("SIMD", _core.chosen_isa()),
        ("SIMD available", ", ".join(_core.available_isas())),
    ]
    print(summarize(f"recallsurv {VERSION}", facts))
