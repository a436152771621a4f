id: anece_pilot_source
label: ANECE Pilot Source
category: '[ANECE]'
flags: [python]

parameters:
-   id: pilots
    label: Pilots
    dtype: string
    default: pilots
-   id: user
    label: User
    dtype: string
    default: alice
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: part
-   id: sample_rate_hz
    label: Sample rate (Hz)
    dtype: real
    default: samp_rate
    hide: part
-   id: period_samples
    label: Period (samples)
    dtype: int
    default: '65536'
-   id: bursts
    label: Bursts
    dtype: int
    default: '0'
    hide: part
-   id: level
    label: Level
    dtype: real
    default: '1.0'
    hide: part
-   id: probe_samples
    label: Probe (samples)
    dtype: int
    default: '0'
    hide: part
-   id: start_time_s
    label: Timed from (s)
    dtype: raw
    default: None
    hide: part

inputs:
-   id: corrections
    domain: message
    optional: true
-   id: probe
    domain: message
    optional: true

outputs:
-   label: out
    domain: stream
    dtype: complex
    multiplicity: ${ antennas }

asserts:
- ${ antennas >= 1 }
- ${ sample_rate_hz > 0 }
- ${ period_samples >= 0 }
- ${ bursts >= 0 }
- ${ 0 <= level <= 1.11 }
- ${ probe_samples == 0 or probe_samples >= 4096 }

templates:
    imports: |-
        from anece_sdr import blocks as anece
    make: |-
        anece.pilot_source(
            ${pilots},
            ${user},
            antennas=${antennas},
            sample_rate_hz=${sample_rate_hz},
            period_samples=${period_samples},
            bursts=${bursts},
            level=${level},
            probe_samples=${probe_samples},
            start_time_s=${start_time_s},
        )

documentation: |-
    Sends one user's pilots, with an output for each antenna.

    Pilots: the folder that `anece design` wrote, or a scenario file.

    Period: a burst goes in the middle of each; with 0, only when a message orders one. Bursts:
    the stream ends after this many; 0 is never. Level: multiplies the exported samples, which
    peak at 0.9. Probe: secret noise to send first, for training an ANECE Canceller. Its RMS is
    0.22 at any level; bursts far above that are cancelled less well.

    Timed from: None for a gapless stream. Otherwise the radio's time at sample 0; silences are
    then left out, and each burst carries UHD's tx_sob, tx_time and tx_eob tags.

    corrections: a dict with any of clock_ppm, offset_samples, shift_hz and start_sample. Unless
    a lock supplies them, separate radios only sound the channel and hide nothing from Eve.

    probe: any message orders a new probe. An ANECE Node Canceller sends these.

file_format: 1
