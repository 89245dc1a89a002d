"""scikit-learn's search through `OptunaSearchCV`."""

import re
from pathlib import Path

import optuna
import pytest

from rl_asktell_optuna import RLSampler
from tests.adapters.optuna.studies import n_duplicates, record

pytest.importorskip("optuna_integration")
PAGE = Path(__file__).parents[3] / "docs" / "optuna.md"


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning", "ignore::FutureWarning")
def test_the_search_on_the_page_tunes_and_can_be_cloned():
    from sklearn.model_selection import StratifiedKFold, cross_val_score

    *_, block = re.findall(r"^```python\n(.*?)^```$", PAGE.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    page = {
        "optuna": optuna,
        "RLSampler": RLSampler,
        "FloatDistribution": optuna.distributions.FloatDistribution,
    }
    exec(block, page)
    search = page["search"]
    assert search.best_score_ > 0.95
    assert [record(trial)["slot"] for trial in search.trials_] == list(range(20))
    assert n_duplicates(search.study_) == 0

    # Each clone has a copy of the study, with threads of its own.
    search.set_params(n_trials=4, n_jobs=2)
    assert cross_val_score(search, page["X"], page["y"], cv=StratifiedKFold(2)).min() > 0.9
    assert len(search.study.trials) == 20
