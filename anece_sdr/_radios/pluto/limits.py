"""Facts of the Pluto, from Analog Devices' ad9361 and AXI drivers. The emulator shares them."""

PHY = "ad9361-phy"
RX_CORE = "cf-ad9361-lpc"
TX_CORE = "cf-ad9361-dds-core-lpc"
EMULATOR_ATTRIBUTE = "anece_emulator"  # a context attribute that only our emulator has
COMPUTER_ATTRIBUTE = "anece_computer"  # by which that learns which radios one computer drives

STOCK_CARRIER_RANGE_HZ = (325_000_000, 3_800_000_000)
WIDEST_CARRIER_RANGE_HZ = (70_000_000, 6_000_000_000)  # when set up as an AD9364 or AD9361
RECALIBRATION_STEP_HZ = 100e6  # a longer retune runs the TX calibration, which radiates a tone
NO_CALIBRATION = "manual_tx_quad"  # the calib_mode in which it runs only on request
WRITE_LATENCY_S = 0.005  # of an attribute, and of an RX buffer's arrival; an assumption
LOWEST_RATE_HZ = 521_000
HIGHEST_RATE_HZ = 61_440_000  # shared by the channels
# Shared by the channels. Writing at 17 MB/s and reading at 20 to 26 MiB/s in turn gives 2.3 to 2.6.
HIGHEST_DUPLEX_RATE_HZ = 2_500_000
LOWEST_TX_GAIN_DB = -89.75
TX_GAIN_STEP_DB = 0.25

CONVERTER_STEPS = 2048  # full scale of the 12-bit converters
TX_WORD_STEP = 16  # the DAC takes the upper 12 bits of each 16-bit word
USUAL_BUFFERS = 4
MOST_BUFFERS = 64
LARGEST_BUFFER_BYTES = 16 << 20

STATUS_REGISTER = 0x80000088  # in each FPGA core; writing a bit clears it
OVERFLOW_BIT = 4  # the kernel clears it whenever it requeues a buffer, so it is seldom seen
UNDERFLOW_BIT = 1
BLIND_FIRMWARE = ("v0.32", "v0.33")  # in which the underflow bit is not connected
PLL_REGISTER = 0x05E  # in the transceiver
PLL_LOCK_BIT = 0x80


def rx_gain_range_db(carrier_hz: float) -> tuple[int, int]:
    if carrier_hz <= 1.3e9:
        return -1, 73
    return (-3, 71) if carrier_hz <= 4e9 else (-10, 62)
