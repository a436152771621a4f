"""Numbers as other programs save them: numpy, MATLAB, HDF5, Wi-Fi cards' logs and text."""

from .array_files import array_format, open_arrays
from .columns import complex_columns, counts_up, is_polar_part, pair_by_name, part_named
from .csi_logs import CSI_LOGS
from .mapping import Bytes, map_file, spool
from .stored import MAX_LOADED_BYTES, StoredArray, describe_arrays, likeliest
from .text import TextTable, is_text
