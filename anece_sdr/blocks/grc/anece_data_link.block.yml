id: anece_data_link
label: ANECE Data Link
category: '[ANECE]'
flags: [python, throttle]

parameters:
-   id: scenario
    label: Scenario
    dtype: file_open
    default: ''
-   id: hardware
    label: Hardware config
    dtype: file_open
    default: ''
-   id: users
    label: Users
    dtype: int
    default: '2'
    hide: part
-   id: antennas
    label: Users' antennas
    dtype: int
    default: '2'
    hide: part
-   id: modulation
    label: Modulation
    dtype: string
    default: qpsk
    options: [qpsk, 16qam, gaussian]
-   id: symbols
    label: Symbols a round
    dtype: int
    default: '256'
-   id: snr_db
    label: Symbol SNR (dB)
    dtype: real
    default: '20'
-   id: seed
    label: Seed
    dtype: raw
    default: None
    hide: part

inputs:
-   label: sent
    domain: stream
    dtype: complex
    multiplicity: ${ antennas }

outputs:
-   label: heard
    domain: stream
    dtype: complex
    multiplicity: ${ (users - 1) * antennas }
-   label: errors
    domain: stream
    dtype: float
    multiplicity: ${ users }
    optional: true

asserts:
- ${ 2 <= users <= antennas }
- ${ 1 <= symbols <= 1024 }

templates:
    imports: |-
        from anece_sdr import blocks as anece
    make: |-
        anece.data_link(
            ${scenario},
            hardware=${hardware},
            users=${users},
            antennas=${antennas},
            modulation=${modulation},
            symbols=${symbols},
            snr_db=${snr_db},
            seed=${seed},
        )

documentation: |-
    All users' radios, simulated or real. In each round they lock, send the burst, and then send
    the inputs' symbols at once, corrected by the lock. This is a measurement and no secure link:
    nothing is stored or audited.

    sent: one for each antenna, in the scenario's order, at a mean power of 1. "qpsk" and "16qam"
    take their own points, and "gaussian" any symbols.

    heard: equalised, what the first user makes of each other antenna, then the second, and so
    on. Item n belongs to input item n, since a bad round is sent again.

    errors: each user's symbol error rate so far, or for "gaussian" its mean squared error.

    Hardware config: empty is the paper's ideal bench. Modulation, symbols and SNR take the place
    of the scenario's [data]. Seed: a number repeats simulated radios.

file_format: 1
