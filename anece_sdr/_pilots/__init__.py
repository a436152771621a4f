"""The paper's model, its metrics and the design of pilots."""

from .design import METHODS, design_pilots
from .evaluation import CRITERIA, GIVEN, Design, checked_pilots, evaluate_pilots
from .fixed import orthogonal_pilots
from .metrics import eve_error, eve_mse, pair_mi, user_ml_error, user_mse
from .network import Network
from .rank import checked_rank
