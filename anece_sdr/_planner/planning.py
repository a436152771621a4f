"""Choosing the burst's length and level and the beacons, for a bench and an Eve."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._bound import MOST_LEARNED, Elsewhere, Leak, as_nats
from .._canceller.samples import MAX_ANTENNAS
from .._config import Hardware, Scenario
from .._errors import InputError, blaming
from .._protocol.fault_survey import CHECK_SAMPLES
from .._receiver import Calibration
from .._schedule import AmplifierTest, Beacons, NullCheck, Plan, Probe, Role, Schedule, Survey
from .._waveform import BEACON_AMPLITUDE, BEACON_BANDWIDTH, PASSBAND, PilotSet, ToneBasis
from .forecast import Forecast
from .probe_planning import SHORTEST_PROBE, plan_probe
from .pulse_planning import plan_data, plan_reference
from .scenario_pilots import on_bench, on_burst

_BURST_CHOICES = [1 << power for power in range(8, 17)]
# A round may leak a tenth of the hidden part, and the plan stays clear of that.
_PLANNED_NATS = as_nats(0.088)
_NATS_AT_THE_WORST_LOCK = as_nats(0.097)
# What the burst's own faults and a deep fade may take of that: without a probe, and with one.
_FOR_THE_BURST = (0.03, 0.01)
_FOR_A_FADE = (0.05, 0.01)
_BEACON_SNR = 10 ** (45 / 10)  # survives a fade of 25 dB
_BEACON_SAMPLES = (1 << 14, 1 << 17)
_TEST_SAMPLES = (1 << 13, 1 << 16)
_LOUDEST_TEST = 0.3
_LONGEST_ROUND_S = 10
_MAX_EXCHANGE_SAMPLES = 1 << 26  # over all the users' antennas, and again over Eve's


def plan_lock(scenario: Scenario, hardware: Hardware) -> Beacons:
    bench, network, rate_hz = hardware.bench, scenario.network, scenario.waveform.sample_rate_hz
    carrier_hz = hardware.lock_carrier_hz(scenario.waveform.carrier_hz)
    apart = 2e-6 * bench.crystal_ppm
    offset_hz = apart * max(carrier_hz, scenario.waveform.carrier_hz)
    room = PASSBAND - BEACON_BANDWIDTH / 2
    if offset_hz > room * rate_hz:
        raise InputError(
            f"{scenario.source}: sample_rate_hz = {rate_hz:g} is too low for crystals within "
            f"±{bench.clock_tolerance_ppm:g} ppm, whose carriers can be {offset_hz:.0f} Hz apart. "
            f"Use at least {math.ceil(offset_hz / room)}."
        )
    length = hardware.procedure.beacon_samples
    if length is None:
        length = _BEACON_SAMPLES[0]
        if bench.full_scale_snr_db is not None:
            best_links = (network.path_gain * (1 - np.eye(network.users))).max(axis=1)
            snr = 10 ** (bench.full_scale_snr_db / 10) * np.min(best_links / network.noise)
            length = int(np.clip(_BEACON_SNR / snr / BEACON_AMPLITUDE**2, *_BEACON_SAMPLES))
    guard = math.ceil((bench.start_skew_s + apart * _LONGEST_ROUND_S) * rate_hz) + 128
    plan = Beacons(carrier_hz, length, guard)
    if plan.slot_samples * network.users * network.total_antennas > _MAX_EXCHANGE_SAMPLES:
        raise InputError(
            f"{hardware.source}: the lock would take more than {_MAX_EXCHANGE_SAMPLES} samples "
            "over all antennas. Lower start_skew_s, the sample rate or the number of users."
        )
    return plan


def burst_level(pilots: PilotSet, full_scale_snr_db: float) -> float:
    """What to multiply the exported samples by, for them to arrive with the scenario's energy."""
    return 10 ** (-full_scale_snr_db / 20) / pilots.scale


def plan_run(
    scenario: Scenario, pilots: PilotSet, forecast: Forecast, saved: Sequence[Calibration]
) -> tuple[PilotSet, Plan]:
    """The pilots on the burst that suits the bench, and the plan for sending them.

    Args:
        saved: calibrations, which need no probe if they can be checked on the lock carrier.
    """
    pilots = on_bench(scenario, forecast.as_heard(pilots), forecast.hardware)
    hardware, network, measured = forecast.hardware, pilots.network, forecast.measured
    lock = plan_lock(scenario, hardware) if forecast.needs_lock else None
    procedure = hardware.procedure
    if procedure.preamble_samples:
        with blaming(f"{hardware.source}: [procedure]: preamble_samples"):
            ToneBasis.fit(procedure.preamble_samples, max(network.antennas))
    calibration = procedure.calibration if procedure.calibration in ("probe", "none") else "saved"
    if calibration != "none" and max(network.antennas) > MAX_ANTENNAS:
        raise InputError(
            f"{hardware.source}: the canceller takes up to {MAX_ANTENNAS} antennas for each user. "
            'Use fewer, or set calibration = "none" on a bench without self-interference.'
        )
    is_checked = lock and saved and all(each.reference for each in saved)
    has_probe = calibration != "none" and bool(procedure.probe_samples or not is_checked)
    has_sounded = forecast.level.fades or (
        measured and pilots.hop(0).carrier_hz in measured.carriers_hz
    )
    # A dry run knows the faults from an earlier measurement, and not yet their trim.
    is_nulled = measured and (
        measured.check or not (measured.trim or forecast.oscillators.offset_hz)
    )
    draft = Plan(
        hardware.bench,
        lock,
        procedure.lock,
        calibration=calibration,
        preamble_samples=procedure.preamble_samples,
        probe=Probe(SHORTEST_PROBE, 0.0, 0.5) if has_probe else None,
        null_check=NullCheck(CHECK_SAMPLES) if is_nulled else None,
        follows_drift=bool(lock) and procedure.lock and forecast.quality.drifts,
        room=hardware.assumed_room,
        round_gap_s=hardware.round_gap_s,
        oscillators=forecast.oscillators,
        survey=Survey(
            measured,
            hardware.may_survey_on_carrier and bool(has_sounded),
            forecast.level.fades or 0,
            10 ** (forecast.eve_advantage_db / 10),
            hardware.link.least_eve_distance_m if hardware.link else None,
        ),
        eve_radios=list(forecast.eve_radios) * (len(forecast.eve_radios) > 1),
    )
    if scenario.data:
        draft = replace(draft, data=plan_data(scenario.data, draft.full_scale_snr))
    widest = max(network.total_antennas, sum(forecast.eve_radios))
    most_samples = _MAX_EXCHANGE_SAMPLES // widest + 2 * (1 << 12)
    pilots, plan = _choose_burst(scenario, pilots, draft, forecast, most_samples)
    if procedure.reference:
        plan = replace(plan, reference=plan_reference(pilots, plan.data, plan.full_scale_snr))
    plan = _with_amplifier_test(pilots, plan)
    if has_probe:
        spare = most_samples - Schedule.of(pilots, plan)[Role.BURST].samples + SHORTEST_PROBE
        probe = plan_probe(pilots, plan, forecast, _PLANNED_NATS, max(spare, SHORTEST_PROBE))
        plan = _with_amplifier_test(pilots, replace(plan, probe=probe))
    if (longest := max(Schedule.of(pilots, plan).recorded_samples)) > most_samples:
        raise InputError(
            f"{scenario.source}: on {hardware.source}, one exchange would take "
            f"{longest:,} samples on each of {widest} antennas, and "
            f"the limit is {_MAX_EXCHANGE_SAMPLES:,} in all. Use fewer antennas for the users or "
            "under [eve], or a smaller burst_samples or probe_samples."
            + " Or send fewer or weaker symbols under [data]."
            * bool(plan.data)
        )
    if plan.null_check:
        plan = replace(
            plan, null_check=NullCheck(CHECK_SAMPLES, _worst_drift(pilots, plan, forecast))
        )
    return pilots, replace(plan, worst_lock_variance=_worst_lock_variance(pilots, plan, forecast))


def _with_amplifier_test(pilots: PilotSet, plan: Plan) -> Plan:
    if plan.lock is None or plan.calibration == "none":
        return plan
    cancelled = (each.power for each in (plan.probe, plan.data) if each)
    loudest = max([pilots.burst_power(plan.level), *cancelled])
    samples = int(np.clip(2 * pilots.burst_samples, *_TEST_SAMPLES))
    return replace(plan, amplifier_test=AmplifierTest(samples, min(3 * loudest, _LOUDEST_TEST)))


def _choose_burst(
    scenario: Scenario, pilots: PilotSet, draft: Plan, forecast: Forecast, most_samples: int
) -> tuple[PilotSet, Plan]:
    """The length nearest the default that fits under full scale and that leaks little.

    Skew, distortion and phase noise leak less from a long burst, and a carrier offset from a short.
    """
    budget_db = draft.bench.full_scale_snr_db
    assert budget_db is not None
    tried, levels = [], []
    for each in _lengths(scenario, pilots, draft.bench.crystal_ppm):
        levels.append(burst_level(each, budget_db))
        if levels[-1] > 1:
            continue
        plan = _with_beacons(each, replace(draft, level=levels[-1]), forecast, most_samples)
        elsewhere = Elsewhere.of(each, plan, forecast.rounds).snr
        tried.append((forecast.nats(each, plan) - math.log1p(elsewhere), each, plan))
        is_exposed_by_choice = math.isinf(tried[-1][0]) or not plan.correct or plan.preamble_samples
        if is_exposed_by_choice or tried[-1][0] <= _FOR_THE_BURST[bool(plan.probe)]:
            return each, plan
    if not tried:
        raise InputError(
            f"{scenario.source}: energy_db is {20 * math.log10(min(levels)):.1f} dB more than "
            f"{forecast.hardware.source} can deliver at a full-scale SNR of {budget_db:.1f} dB. "
            "Lower it, use a smaller pad, raise the TX gain or lengthen burst_samples."
        )
    least = min(leak for leak, _, _ in tried)
    return next((each, plan) for leak, each, plan in tried if leak <= 1.1 * least)


def _lengths(scenario: Scenario, pilots: PilotSet, ppm: float) -> Iterator[PilotSet]:
    yield pilots
    if scenario.waveform.burst_samples is not None:
        return
    others = [each for each in reversed(_BURST_CHOICES) if each != pilots.burst_samples]
    for length in sorted(others, key=lambda each: abs(math.log2(each / pilots.burst_samples))):
        try:
            yield on_burst(scenario, pilots, length, ppm)
        except InputError:
            continue


def _lock_leak(pilots: PilotSet, plan: Plan, forecast: Forecast, variance: float) -> float:
    """What a lock of this variance adds to the strayed energy, as the audit will count it."""
    emission = forecast.emission(pilots, plan)
    doubts = (np.full(pilots.network.users, each) for each in (variance * forecast.doubt(plan), 0))
    worse, better = (
        Leak.of(pilots, replace(emission, frequency_variance=doubt)).stray for doubt in doubts
    )
    return worse - better if math.isfinite(worse) else 0.0


def _with_beacons(pilots: PilotSet, plan: Plan, forecast: Forecast, most_samples: int) -> Plan:
    """With beacons long enough to protect this burst through a deep fade."""
    lock, variance = plan.lock, forecast.lock_variance(pilots, plan, forecast.deep_fade)
    if (
        lock is None
        or not variance
        or not plan.correct
        or forecast.hardware.procedure.beacon_samples
    ):
        return plan
    excess = _lock_leak(pilots, plan, forecast, variance) / _FOR_A_FADE[bool(plan.probe)]
    room = most_samples // (pilots.network.users + 1) - 2 * lock.guard_samples
    length = min(lock.samples * max(excess, 1) ** (1 / 3), _BEACON_SAMPLES[1], room)
    length = max(lock.samples, 1024 * math.ceil(length / 1024))
    return replace(plan, lock=replace(lock, samples=length))


def _worst_drift(pilots: PilotSet, plan: Plan, forecast: Forecast) -> float | None:
    """None where a perfect null would not protect the burst either."""
    emission = forecast.emission(pilots, plan)
    nulled = replace(
        emission, faults=replace(emission.faults, image=np.zeros(1), leakage=np.zeros(1))
    )
    planned, least = (forecast.nats(pilots, plan, each) for each in (emission, nulled))
    if not least < planned < as_nats(MOST_LEARNED):
        return None
    return min(math.sqrt((as_nats(MOST_LEARNED) - least) / (planned - least)), 1e6)


def _worst_lock_variance(pilots: PilotSet, plan: Plan, forecast: Forecast) -> float | None:
    """None where a usual lock would not protect the burst either, so that nothing is gained."""
    usual = forecast.lock_variance(pilots, plan, 0.25)
    spare = _NATS_AT_THE_WORST_LOCK - forecast.nats(pilots, plan)
    if not usual or spare <= 0 or not plan.correct:
        return None
    return usual * (1 + spare / max(_lock_leak(pilots, plan, forecast, usual), 1e-12))
