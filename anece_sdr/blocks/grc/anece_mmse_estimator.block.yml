id: anece_mmse_estimator
label: ANECE MMSE Estimator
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
-   id: export
    label: Export
    dtype: file_save
    default: ''
    hide: part

inputs:
-   id: bursts
    domain: message

outputs:
-   id: estimates
    domain: message
    optional: true

templates:
    imports: |-
        from anece_sdr import blocks as anece
    make: |-
        anece.mmse_estimator(
            ${pilots},
            ${user},
            export=${export},
        )

documentation: |-
    Turns each burst into a PDU: the channel as (own antennas, others' antennas), row by row,
    with its variance, mse, noise, start_sample and problem in the dict. A bad burst has a
    problem, and its numbers are NaN. Pilots on several sub-bands give such a matrix for each,
    lowest first, and the dict has their subband_hz.

    Pilots: the folder that `anece design` wrote, or a scenario file.

    User: who is listening. For "eve" the channel is from all antennas, without a variance.
    Export: a .npz, .mat or .csv file for all estimates, written when the flowgraph stops.

file_format: 1
