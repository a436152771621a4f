"""Secret keys from the two ends' estimates of a link."""

from .agree import KeyResult, agree_between, agree_key, forecast_key
from .inputs import End
from .mailbox import agree_through_folder
from .spent import require_unspent

__all__ = [
    "End",
    "KeyResult",
    "agree_between",
    "agree_key",
    "agree_through_folder",
    "forecast_key",
    "require_unspent",
]
