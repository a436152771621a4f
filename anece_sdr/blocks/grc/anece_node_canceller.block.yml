id: anece_node_canceller
label: ANECE Node Canceller
category: '[ANECE]'
flags: [python]

parameters:
-   id: sample_rate_hz
    label: Sample rate (Hz)
    dtype: real
    default: samp_rate
    hide: part
-   id: centre_hz
    label: Centre (Hz)
    dtype: real
    default: '0'
-   id: rx_gain_db
    label: RX gain (dB)
    dtype: real
    default: '0'
-   id: tx_gain_db
    label: TX gain (dB)
    dtype: real
    default: '0'
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: part
-   id: train_samples
    label: Train on (samples)
    dtype: int
    default: '262144'

inputs:
-   label: tx
    domain: stream
    dtype: complex
    multiplicity: ${ antennas }
-   label: rx
    domain: stream
    dtype: complex
    multiplicity: ${ antennas }

outputs:
-   label: out
    domain: stream
    dtype: complex
    multiplicity: ${ antennas }
-   id: probe
    domain: message
    optional: true

asserts:
- ${ antennas >= 1 }
- ${ sample_rate_hz > 0 }
- ${ train_samples >= 4096 }

templates:
    imports: |-
        from anece_sdr import blocks as anece
    make: |-
        anece.node_canceller(
            ${sample_rate_hz},
            ${centre_hz},
            ${rx_gain_db},
            ${tx_gain_db},
            antennas=${antennas},
            train_samples=${train_samples},
        )
    callbacks:
    - set_radio(${sample_rate_hz}, ${centre_hz}, ${rx_gain_db}, ${tx_gain_db})

documentation: |-
    A canceller for nodes that send in turn. It checks itself on each of the node's own bursts.
    After lost samples or a change of the radio it puts out zeros and trains again.

    Give it the same variables for rate, centre and gains as the radio's blocks, so that it
    learns of each change. An ANECE Capture Sink records them. A new sample rate stops it.

    Train on: the length of the pilot source's probe.

    probe: connect it to the pilot source's, or the block stops where it would train again.

file_format: 1
