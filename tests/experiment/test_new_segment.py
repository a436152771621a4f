"""The steps of docs/architecture.md for a new segment."""

from dataclasses import dataclass, replace

import numpy as np

from anece_sdr import Network, run_experiment
from anece_sdr._schedule import Schedule, Segment
from anece_sdr._schedule.schedule import Slot


@dataclass(frozen=True)
class Tone(Segment):
    words = "a steady tone"
    samples: int = 500
    power: float = 0.04

    def render(self, pilots, cue, at, secrets):
        return cue.start + at, np.full((1, self.samples), self.power**0.5)


def test_it_is_sent_and_stored_and_the_audit_does_not_vouch_for_it(tmp_path, monkeypatch):
    usual = Schedule.of

    def with_a_tone(pilots, plan):
        (step,) = usual(pilots, plan).steps
        slots = (*step.slots, Slot(Tone(), step.samples))
        return Schedule((replace(step, slots=slots, samples=step.samples + 600),))

    monkeypatch.setattr(Schedule, "of", with_a_tone)
    result = run_experiment(Network([1, 1], 1e7), tmp_path, bursts=2, seed=1, report=False)
    heard = result.captured("user0", 0)["burst"][0]
    assert abs(heard[-550:-150].mean()) > 5 * heard[-50:].std()
    audit = result.summary["audit"]
    assert (audit["verdict"], audit["unseen"]) == ("unverified", ["a steady tone"])
