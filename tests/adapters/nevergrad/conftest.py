import numpy as np
import pytest

import rl_asktell_nevergrad


@pytest.fixture(params=["RandomLines", "AdaptiveRandomLines"])
def family(request):
    return getattr(rl_asktell_nevergrad, request.param)


@pytest.fixture(autouse=True)
def _seeded():
    """An unseeded parametrization takes its seed from NumPy's global state."""
    np.random.seed(1)  # noqa: NPY002
