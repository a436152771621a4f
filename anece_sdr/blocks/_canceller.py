"""The self-interference canceller between GNU Radio streams."""

import numpy as np

from .._canceller import Canceller, CancellerStream, antennas_of, fit_canceller
from .._canceller.samples import MAX_ANTENNAS
from .._errors import InputError, blaming
from .._radios.gnuradio.block import Buffers, Transform, pour
from .._types import ComplexArray, StrPath
from ._parameters import whole

MAX_TRAIN_SAMPLES = 1 << 22
# A radio's TX runs several of its buffers ahead of its RX, and RX must go on during the fit.
_BUFFER_SAMPLES = 1 << 19
TRAINING_BUFFER_SAMPLES = 1 << 21
_PIECE_SAMPLES = 1 << 18


class canceller(Transform):
    """Takes a radio's own transmission out of what it receives.

    The inputs are what each antenna sent, then what each received. The outputs are the residual,
    in step with the received samples and with their tags. It trusts the streams to stay in step:
    on a radio that may lose samples, use a `node_canceller`.

    Args:
        calibration: a file from `Canceller.save`, or from a run's `calibration` folder.
        train_samples: instead of that, fit to this many samples at the start of the streams,
            during which the radio must send a probe.
    """

    def __init__(
        self, calibration: StrPath = "", *, antennas: int = 1, train_samples: int = 0
    ) -> None:
        with blaming("ANECE Canceller"):
            self._antennas = antennas = whole("antennas", antennas, 1, MAX_ANTENNAS)
            if bool(str(calibration)) == bool(train_samples):
                raise InputError(
                    "give either calibration or train_samples: a saved canceller, or the length "
                    "of the pilot source's probe."
                )
            self._train_samples = train_samples and whole(
                "train_samples", train_samples, 4096, MAX_TRAIN_SAMPLES
            )
            saved = None if train_samples else _load(calibration, antennas)
        room = TRAINING_BUFFER_SAMPLES if train_samples else _BUFFER_SAMPLES
        super().__init__("anece_canceller", 2 * antennas, antennas, room)
        self._training: list[ComplexArray] = []
        self._stream: CancellerStream | None = None
        if saved is not None:
            self._use(saved)

    def _use(self, fitted: Canceller) -> None:
        self._stream = CancellerStream(fitted)
        self._to_drop = self._stream.latency_samples

    def _work(self, inputs: Buffers, outputs: Buffers) -> int:
        """Unlike a plain `Transform`, it reads the inputs where they lie, in longer pieces."""
        if not self._pending:
            count = min(_PIECE_SAMPLES, *map(len, inputs))
            for antenna in range(self._antennas):
                for tag in self.get_tags_in_window(self._antennas + antenna, 0, count):
                    self.add_item_tag(antenna, tag)
            ports = [port[:count] for port in inputs]
            self._cancel(_as_rows(ports[: self._antennas]), _as_rows(ports[self._antennas :]))
            self.consume_each(count)
        return pour(self._pending, outputs)

    def _cancel(self, tx: ComplexArray, rx: ComplexArray) -> None:
        if self._stream is None:
            self._training.append(np.vstack([tx, rx]))
            if sum(piece.shape[1] for piece in self._training) < self._train_samples:
                return
            (tx, rx), self._training = np.vsplit(np.hstack(self._training), 2), []
            self._train(tx[:, : self._train_samples], rx[:, : self._train_samples])
        assert self._stream is not None
        residual = self._stream.push(tx, rx)
        self._emit(residual[:, self._to_drop :])
        self._to_drop = max(0, self._to_drop - residual.shape[1])

    def _train(self, tx: ComplexArray, rx: ComplexArray) -> None:
        fitted = fit_canceller(tx, rx)
        self._use(fitted)
        if fitted.model == "dc":
            self.logger.warn(
                "found no self-interference, and removes only DC. If there is some, check that "
                "the probe is sent, and that TX and RX start within 16384 samples of each other."
            )
        else:
            self.logger.info(repr(fitted))

    def _close(self) -> None:
        if self._training:
            self.logger.warn(f"stopped before the {self._train_samples} samples of its training.")


def _as_rows(ports: Buffers) -> ComplexArray:
    return ports[0][np.newaxis] if len(ports) == 1 else np.array(ports)


def _load(path: StrPath, antennas: int) -> Canceller:
    saved = Canceller.load(path)
    if antennas_of(saved) != (antennas, antennas):
        raise InputError(
            f"{path}: not made for antennas = {antennas}. Change that, or calibrate again."
        )
    return saved
