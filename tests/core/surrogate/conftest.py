import pytest

from obppp_plugins._routes.dense import frozen as dense
from obppp_plugins._routes.mps import frozen as mps
from obppp_plugins._routes.route import Declined
from obppp_plugins._routes.tape import frozen as tape


@pytest.fixture
def only_truncated(monkeypatch):
    """Have no route offer an exact surrogate, although direct runs stay exact."""
    for attempt in (dense._Exact, mps._Uncut, tape._Exact):
        monkeypatch.setattr(attempt, "forecast", lambda *_: Declined("the test forbids it"))
    return monkeypatch
