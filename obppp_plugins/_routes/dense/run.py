"""Running one plan on the dense route."""

from obppp_plugins._planner.plan import Plan
from obppp_plugins._routes.dense.route import run_job
from obppp_plugins._routes.direct import Job
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats


def dense_values(plan: Plan, coefficients: Floats, angles: Floats, control: Control) -> Floats:
    """Return a value for each row of angles and each row of coefficients."""
    return run_job(Job(plan, coefficients, angles), control).values
