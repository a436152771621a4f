"""Two ends' estimates of channels whose mutual information is known, or bounded from above.

Each source takes a generator and the noise power at each end, and returns (first, second, bits).
"""

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import j0

from anece_sdr._keys import End


def gaussian(random, *shape):
    return random.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def observe(random, channel, noise):
    def error():
        if np.iscomplexobj(channel):
            return gaussian(random, *channel.shape)
        return random.standard_normal(channel.shape)

    return channel + np.sqrt(noise) * error(), channel + np.sqrt(noise) * error()


def mode_bits(power, noise):
    """What two noisy looks at independent complex Gaussians of these powers share."""
    snr = np.maximum(np.asarray(power, float), 0) / noise
    return float(np.sum(np.log2(1 + snr**2 / (1 + 2 * snr))))


def independent(random, noise, bursts=1024, entries=1):
    ends = observe(random, gaussian(random, bursts, entries), noise)
    return *ends, bursts * entries * mode_bits(1, noise)


def without_phase(random, ends):
    turn = np.exp(2j * np.pi * random.random((len(ends[0]), 1)))
    return ends[0] * turn, ends[1] * turn.conj(), ends[2]


def correlated(random, noise, over_time, over_entries=(1,), mean=0):
    """Gaussian, with these two autocorrelations, around a mean that Eve knows."""
    (a, left), (b, right) = (np.linalg.eigh(toeplitz(each)) for each in (over_time, over_entries))
    power = np.maximum(np.outer(a, b), 0)
    channel = mean + left @ (np.sqrt(power) * gaussian(random, *power.shape)) @ right.T
    return *observe(random, channel, noise), mode_bits(power, noise)


def made_from(random, noise, channel, bits):
    return *observe(random, channel, noise), bits


def rearranged(random, noise, rearrange, bursts=256, entries=1, copies=2, extra_bits=0):
    """Independent values, each of which appears `copies` times."""
    fresh = gaussian(random, bursts, entries)
    return made_from(
        random, noise, rearrange(fresh), fresh.size * mode_bits(copies, noise) + extra_bits
    )


def scaled(random, noise, power):
    """Independent values whose powers Eve knows."""
    channel = np.sqrt(power) * gaussian(random, *power.shape)
    return made_from(random, noise, channel, mode_bits(power, noise))


def mixed(random, noise, bursts, rank, entries):
    mixing = gaussian(random, rank, entries) / np.sqrt(rank)
    bits = bursts * mode_bits(np.linalg.svd(mixing)[1] ** 2, noise)
    return made_from(random, noise, gaussian(random, bursts, rank) @ mixing, bits)


def tones(random, noise, count, sweep=0.0, entries=1, bursts=512, band=1.0):
    """Known frequencies and sweeps, with secret Gaussian amplitudes."""
    time = np.arange(bursts)[:, None]
    cycles = band * random.random(count) * time + sweep * random.uniform(-1, 1, count) * time**2
    basis = np.exp(2j * np.pi * cycles) / np.sqrt(count)
    bits = entries * mode_bits(np.linalg.svd(basis, compute_uv=False) ** 2, noise)
    return made_from(random, noise, basis @ gaussian(random, count, entries), bits)


def rail(random, noise, length, passes, fastest=0.5):
    """To and fro on a line of `length` wavelengths, each pass at its own known speed.

    The field is a sum of plane waves from all around, which is Clarke's model.
    """
    speeds = random.uniform(0.66 * fastest, fastest, passes)
    places = np.concatenate([np.arange(0, length, v)[:: (-1) ** k] for k, v in enumerate(speeds)])
    waves = round(4 * length) + 16
    basis = np.exp(2j * np.pi * np.outer(places, np.cos(np.pi * (np.arange(waves) + 0.5) / waves)))
    basis /= np.sqrt(waves)
    bits = mode_bits(np.linalg.svd(basis, compute_uv=False) ** 2, noise)
    return made_from(random, noise, basis @ gaussian(random, waves, 1), bits)


def office(random, noise, subcarriers=30, bursts=600, spread_s=50e-9, mean=0):
    """Both ends' readings of a fresh channel in each burst, across 18.75 MHz."""
    delays = np.arange(40) * 10e-9
    power = np.exp(-delays / spread_s) / np.sum(np.exp(-delays / spread_s))
    turns = np.outer(delays, np.arange(subcarriers) * 18.75e6 / subcarriers)
    taps = gaussian(random, bursts, 40) * np.sqrt(power)
    return observe(random, mean + taps @ np.exp(-2j * np.pi * turns), noise)


def decibels(values):
    return 20 * np.log10(np.abs(values))


def plug_in_bits(values):
    shares = np.unique(values, return_counts=True)[1] / values.size
    return float(-np.sum(shares * np.log2(shares)))


def whole_decibels(random, noise, depth=1.0, linear=False, entries=1, step=1):
    def reading(channel):
        return step * np.round(20 * np.log10(np.abs(channel)) / step)

    def fading(*shape):
        return np.sqrt(1 - depth) + np.sqrt(depth) * gaussian(random, *shape)

    ends = [reading(each) for each in observe(random, fading(1024 // entries, entries), noise)]
    x, y = (reading(each) for each in observe(random, fading(100_000), noise))
    bits = 1024 * (plug_in_bits(x) + plug_in_bits(y) - plug_in_bits(x + 1j * y))
    return *(10 ** (each / 20) if linear else each for each in ends), bits


def few_states(random, noise, states, entries, bursts=512):
    channel = gaussian(random, states, entries)[random.integers(states, size=bursts)]
    learnt = states * entries * mode_bits(bursts / states, noise)
    return made_from(random, noise, channel, bursts * np.log2(states) + learnt)


def moving_reflectors(random, noise, count, entries=16, bursts=256):
    """Each burst is a function of `count` delays, so it lies on a curve or a surface."""
    turns = np.arange(1, entries + 1)
    channel = np.exp(2j * np.pi * random.random((bursts, count, 1)) * turns).sum(axis=1)
    length_over_noise = 2 * np.pi * np.linalg.norm(turns) / np.sqrt(2 * np.pi * np.e * noise)
    return made_from(random, noise, channel, bursts * count * np.log2(length_over_noise))


def few_paths(random, noise, count, entries=32, bursts=100):
    """Each path has a new gain and delay in each burst."""
    turns = np.exp(2j * np.pi * random.uniform(0, 0.6, (bursts, count, 1)) * np.arange(entries))
    channel = np.sum(gaussian(random, bursts, count, 1) * turns, axis=1) / np.sqrt(count)
    delay_bits = np.log2(0.6 * 2 * np.pi * np.sqrt(entries**3 / 12 / (17 * count * noise)))
    bits = bursts * count * (mode_bits(entries / count, noise) + delay_bits)
    return made_from(random, noise, channel, bits)


def chaos(random, noise):
    values = [random.random()]
    for _ in range(1023):
        values.append(3.9999 * values[-1] * (1 - values[-1]))
    return made_from(random, noise, 3 * np.array(values)[:, None], 1024 + 20)


def stirred(random, noise, entries=12, bursts=128, fresh=0.0):
    """Each burst is a known rotation of the one before, apart from a `fresh` share of its power."""
    rotation = np.linalg.qr(gaussian(random, entries, entries))[0]
    rows = [gaussian(random, entries)]
    for _ in range(bursts - 1):
        new = gaussian(random, entries)
        rows.append(np.sqrt(1 - fresh) * rotation @ rows[-1] + np.sqrt(fresh) * new)
    powers = np.linalg.eigvalsh(toeplitz((1 - fresh) ** (np.arange(bursts) / 2)))
    return made_from(random, noise, np.array(rows), entries * mode_bits(powers, noise))


def wandering_phase(random, noise, step=0.3):
    channel = np.exp(1j * np.cumsum(step * random.standard_normal((512, 2)), axis=0))
    return made_from(random, noise, channel, 512 * np.log2(1 + step**2 / (noise / 2)))


def coloured_noise(random, noise):
    """A static channel, under noise that drifts at each end on its own."""
    ends = [correlated(random, 1e-9, 0.98**LAGS)[0] for _ in range(2)]
    return *(1 + np.sqrt(noise) * each for each in ends), 0


def identical(source):
    """The same array twice: the noise is shared too, and only the channel's part is allowed."""

    def make(random, noise):
        first, _, bits = source(random, noise)
        return first, first, bits

    return make


def joined(earlier, later):
    return np.r_[earlier[0], later[0]], np.r_[earlier[1], later[1]], earlier[2] + later[2]


def magnitudes(ends, in_decibels=False):
    """They share no more than the complex values do."""
    return *(decibels(x) if in_decibels else np.abs(x) for x in ends[:2]), ends[2]


def shuffled_stretches(random, values, length):
    stretches = values.reshape(-1, length, values.shape[1])
    return np.r_[values, random.permutation(stretches).reshape(values.shape)]


LAGS = np.arange(512)
WHITE = LAGS == 0
SWEEP = np.exp(2j * np.pi * 3.1e-4 * np.arange(1024)[:, None] ** 2)

SOURCES = {
    "static": lambda r, n: correlated(r, n, np.ones(512), [1, 0, 0, 0]),
    "static, no phase": lambda r, n: without_phase(r, correlated(r, n, np.ones(512), [1, 0, 0])),
    "fading 0.9": lambda r, n: correlated(r, n, 0.9**LAGS),
    "fading 0.99": lambda r, n: correlated(r, n, 0.99**LAGS, [1, 0.5]),
    "fading 0.999": lambda r, n: correlated(r, n, 0.999**LAGS, [1, 0, 0, 0]),
    "fading 0.99, no phase": lambda r, n: without_phase(r, correlated(r, n, 0.99**LAGS, [1, 0])),
    "Jakes 0.005": lambda r, n: correlated(r, n, j0(2 * np.pi * 0.005 * LAGS), [1, 0, 0, 0]),
    "Jakes 0.05": lambda r, n: correlated(r, n, j0(2 * np.pi * 0.05 * LAGS), [1, 0]),
    "Jakes 0.3": lambda r, n: correlated(r, n, j0(2 * np.pi * 0.3 * LAGS)),
    "one-sided Doppler": lambda r, n: correlated(r, n, np.sinc(0.3 * LAGS) * np.exp(1j * LAGS)),
    "smooth over tones": lambda r, n: correlated(r, n, 0.9 ** LAGS[:96], np.sinc(LAGS[:48] / 12)),
    "line of sight, 10 dB": lambda r, n: correlated(r, n, 0.1 * WHITE, [1, 0], 1),
    "line of sight, 25 dB": lambda r, n: correlated(r, n, 0.003 * WHITE, [1, 0], 1),
    "turning line of sight": lambda r, n: correlated(
        r, n, 0.02 * WHITE, [1], np.exp(0.7j * LAGS)[:, None]
    ),
    "period 7": lambda r, n: correlated(r, n, LAGS % 7 == 0, [1, 0]),
    "period 100": lambda r, n: correlated(r, n, LAGS % 100 == 0, [1, 0]),
    "period 300": lambda r, n: correlated(r, n, LAGS % 300 == 0),
    "period 50, and fading": lambda r, n: correlated(r, n, (LAGS % 50 == 0) + 0.05 * WHITE),
    "swinging reflector": lambda r, n: made_from(
        r, n, 1 + np.exp(9j * np.sin(0.37 * LAGS[:, None] + [0, 1])), 0
    ),
    "wandering phase": wandering_phase,
    "8 tones": lambda r, n: tones(r, n, 8),
    "8 tones, no phase": lambda r, n: without_phase(r, tones(r, n, 8)),
    "5 tones on 3 antennas, no phase": lambda r, n: without_phase(r, tones(r, n, 5, entries=3)),
    "5 tones, as magnitudes": lambda r, n: magnitudes(tones(r, n, 5, entries=2)),
    "5 tones, in decibels": lambda r, n: magnitudes(tones(r, n, 5), in_decibels=True),
    "Jakes 0.05, no phase": lambda r, n: without_phase(r, correlated(r, n, j0(0.3 * LAGS))),
    "Jakes 0.05, in decibels": lambda r, n: magnitudes(correlated(r, n, j0(0.3 * LAGS)), True),
    "40 tones": lambda r, n: tones(r, n, 40),
    "70 tones": lambda r, n: tones(r, n, 70, entries=2, bursts=256),
    "100 tones": lambda r, n: tones(r, n, 100, bursts=1024),
    "a chirp": lambda r, n: made_from(r, n, SWEEP, 0),
    "a real chirp": lambda r, n: made_from(r, n, SWEEP.real, 0),
    "a chirp, and fading": lambda r, n: correlated(r, n, 0.02 * WHITE, [1], SWEEP[:512]),
    "3 fast chirps": lambda r, n: tones(r, n, 3, 0.1, bursts=1024),
    "4 slow chirps": lambda r, n: tones(r, n, 4, 1e-4, 2),
    "12 slow chirps": lambda r, n: tones(r, n, 12, 1e-4, bursts=1024),
    "drift": lambda r, n: correlated(r, n, 0.01 * WHITE, [1], (LAGS[:, None] / 200) ** 2),
    "each burst twice": lambda r, n: rearranged(r, n, lambda x: np.repeat(x, 2, axis=0)),
    "each burst 5 times": lambda r, n: rearranged(
        r, n, lambda x: np.repeat(x, 5, axis=0), 128, 2, 5
    ),
    "held for random times": lambda r, n: rearranged(
        r,
        n,
        lambda x: np.repeat(x, r.geometric(0.3, len(x)), axis=0),
        copies=3.4,
        extra_bits=256 * 3,
    ),
    "played backwards": lambda r, n: rearranged(r, n, lambda x: np.r_[x, x[::-1]]),
    "bursts copied at random": lambda r, n: rearranged(
        r, n, lambda x: shuffled_stretches(r, x, 1), 128, 8, extra_bits=717
    ),
    "stretches copied at random": lambda r, n: rearranged(
        r, n, lambda x: shuffled_stretches(r, x, 16), 512, extra_bits=118
    ),
    "copied columns": lambda r, n: rearranged(r, n, lambda x: np.c_[x, x.conj(), -x], 256, 2, 3),
    "delayed columns": lambda r, n: rearranged(r, n, lambda x: np.c_[x, np.roll(x, 37, axis=0)]),
    "a column backwards": lambda r, n: rearranged(r, n, lambda x: np.c_[x, x[::-1]], 512),
    "a column squared": lambda r, n: rearranged(
        r, n, lambda x: np.c_[x, x**2 / np.abs(x)], 512, copies=5
    ),
    "rank 2 of 32": lambda r, n: mixed(r, n, 128, 2, 32),
    "rank 8 of 16": lambda r, n: mixed(r, n, 64, 8, 16),
    "rank 20 of 200": lambda r, n: mixed(r, n, 40, 20, 200),
    "stirred": stirred,
    "heavy tails": lambda r, n: scaled(r, n, 0.1 / r.gamma(0.75, size=(512, 2))),
    "deep shadowing": lambda r, n: scaled(r, n, 10 ** r.normal(-1, 1, (256, 1)) * np.ones(4)),
    "mostly absent": lambda r, n: scaled(r, n, 1.0 * (r.random((256, 4)) < 0.2)),
    "still, then moving": lambda r, n: scaled(r, n, 1.0 * (LAGS[:, None] > 350) * np.ones(2)),
    "still for a fifth": lambda r, n: scaled(
        r, n, 1.0 * (abs(LAGS[:, None] - 200) > 50) * np.ones(4)
    ),
    "a stretch copied": lambda r, n: rearranged(
        r, n, lambda x: np.r_[x[:300], x[50:200], x[300:]], 400, 2, 1.4
    ),
    "a slow column and its copy": lambda r, n: tuple(
        np.c_[x, x] if np.ndim(x) else x for x in correlated(r, n, 0.9**LAGS)
    ),
    "sums of columns": lambda r, n: rearranged(
        r,
        n,
        lambda x: np.c_[x, x[1:2] * np.roll(x, 3, axis=0).sum(axis=1, keepdims=True) / 2],
        256,
        4,
    ),
    "slow, then fast": lambda r, n: joined(
        correlated(r, n, j0(0.05 * LAGS)), correlated(r, n, j0(1.5 * LAGS))
    ),
    "slow, then independent": lambda r, n: joined(
        correlated(r, n, j0(0.2 * LAGS[:300])), independent(r, n, 700)
    ),
    "low rank, then full": lambda r, n: joined(mixed(r, n, 100, 2, 8), independent(r, n, 100, 8)),
    "two mixings": lambda r, n: joined(mixed(r, n, 100, 4, 8), mixed(r, n, 100, 4, 8)),
    "short and slow": lambda r, n: correlated(r, n, j0(0.6 * LAGS[:48]), LAGS[:6] == 0),
    "short and periodic": lambda r, n: correlated(r, n, LAGS[:50] % 20 == 0, LAGS[:8] == 0),
    "dying away": lambda r, n: scaled(r, n, 0.98 ** LAGS[:, None] * np.ones(2)),
    "4 states": lambda r, n: few_states(r, n, 4, 1),
    "60 states": lambda r, n: few_states(r, n, 60, 6),
    "random signs": lambda r, n: made_from(r, n, np.sign(r.standard_normal((128, 16))), 2048),
    "one reflector": lambda r, n: moving_reflectors(r, n, 1),
    "three reflectors": lambda r, n: moving_reflectors(r, n, 3),
    "4 paths": lambda r, n: few_paths(r, n, 4),
    "8 paths": lambda r, n: few_paths(r, n, 8, 64),
    "4 paths, no phase": lambda r, n: without_phase(r, few_paths(r, n, 4)),
    "3 paths, as magnitudes": lambda r, n: magnitudes(few_paths(r, n, 3)),
    "chaos": chaos,
    "whole decibels": whole_decibels,
    "whole decibels, as amplitudes": lambda r, n: whole_decibels(r, n, linear=True, entries=8),
    "whole decibels, line of sight": lambda r, n: whole_decibels(r, n, 0.02),
    "steps of 3 dB": lambda r, n: whole_decibels(r, n, step=3, entries=16),
    "identical whole decibels": lambda r, n: identical(whole_decibels)(r, 1e-12),
    "identical chirps": lambda r, n: (SWEEP, SWEEP, 0),
    "identical tones": lambda r, n: identical(lambda r, n: tones(r, n, 5))(r, 1e-12),
    "identical constants": lambda r, n: (np.ones((500, 3)), np.ones((500, 3)), 0),
    "coloured noise": coloured_noise,
    "unrelated": lambda r, n: (gaussian(r, 512, 2), gaussian(r, 512, 2), 0),
    "unrelated and slow": lambda r, n: (*(correlated(r, n, 0.999**LAGS)[0] for _ in range(2)), 0),
}

# Without the phase, these once looked like fresh fading, and got up to 48 times what they hold.
SOURCES |= {
    "24 tones, no phase": lambda r, n: without_phase(r, tones(r, n, 24)),
    "24 tones, in decibels": lambda r, n: magnitudes(tones(r, n, 24), in_decibels=True),
    "48 tones on 3 antennas, no phase": lambda r, n: without_phase(r, tones(r, n, 48, entries=3)),
    "stirred, no phase": lambda r, n: without_phase(r, stirred(r, n)),
    "stirred, as magnitudes": lambda r, n: magnitudes(stirred(r, n)),
    "stirred and fading": lambda r, n: stirred(r, n, fresh=0.01),
    "stirred and fading, no phase": lambda r, n: without_phase(r, stirred(r, n, fresh=0.6)),
    "6 slow chirps, no phase": lambda r, n: without_phase(r, tones(r, n, 6, 1e-4)),
    "4 fast chirps, no phase": lambda r, n: without_phase(r, tones(r, n, 4, 0.1)),
    "40 slow chirps": lambda r, n: tones(r, n, 40, 1e-4),
    "20 fast chirps": lambda r, n: tones(r, n, 20, 0.1),
    "60 % of the Doppler band, no phase": lambda r, n: without_phase(
        r, correlated(r, n, np.sinc(0.6 * LAGS[:300]), WHITE[:4])
    ),
}


def exponential_comb(subbands, spread_times_spacing):
    apart = np.subtract.outer(range(subbands), range(subbands))
    return 1 / (1 + 2j * np.pi * spread_times_spacing * apart)


def tapped_comb(subbands, delays_times_spacing):
    steering = np.exp(-2j * np.pi * np.outer(range(subbands), delays_times_spacing))
    return steering @ steering.conj().T / len(delays_times_spacing)


def comb_channels(random, covariance, bursts):
    powers, modes = np.linalg.eigh(covariance)
    return gaussian(random, bursts, len(powers)) @ (modes * np.sqrt(powers.clip(0))).T


def comb_ends(random, channels, comb, noise, is_common=False):
    """Each hop gets a new phase and delay: at each end, or the same at both if `is_common`."""
    ends, turns = [], None
    for user, peer, seen in zip("ab", "ba", observe(random, channels, noise), strict=True):
        if turns is None or not is_common:
            phase, slope = 2 * np.pi * random.random((2, len(seen), comb.hops, 1))
            turns = np.exp(1j * (phase + slope * comb.places)).reshape(seen.shape)
        good = np.ones(len(seen), bool)
        ends.append(End(user, (f"{peer}-0",), (seen * turns)[:, None, None], good, comb))
    return ends
