"""From the user's `Problem` to what a method works on."""

from ipfilter.model.derivatives import Hessian
from ipfilter.model.functions import EvaluationError
from ipfilter.model.model import Estimate, Model, Point

__all__ = ["Estimate", "EvaluationError", "Hessian", "Model", "Point"]
