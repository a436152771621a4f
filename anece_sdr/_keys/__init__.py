"""Secret keys from the two ends' estimates of a link."""

from .agree import KeyResult, agree_between, agree_key, agree_on_logs, forecast_key
from .cap import cap_of_path, checked_cap, lowest_cap
from .holder import KeyHolder
from .inputs import End
from .log_files import is_estimates, read_log
from .mailbox import agree_through_folder
from .material import most_key_bits
from .private_file import reserved
from .requests import KeyReply, KeyRequest
from .spent import require_unspent
