"""Random Lines as a generator of the gest-api standard, which Xopt, libEnsemble and Optimas follow."""

try:
    import gest_api as _gest_api  # noqa: F401
except ModuleNotFoundError as _error:
    if _error.name != "gest_api":
        raise
    raise ModuleNotFoundError(
        "rl_asktell_gest needs gest-api: install rl-asktell with its 'gest' extra, "
        "as in pip install '.[gest]'",
        name="gest_api",
    ) from None

from ._generator import RandomLinesGenerator

__all__ = ["RandomLinesGenerator"]
