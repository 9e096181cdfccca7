"""parameters_changed: a setting that has not been seen before. Taking turns is no news."""

from msgspec import Struct, structs

from emdr20d.daemon.checks.transition import Transition
from emdr20d.events.messages import Acquisition

_SETTINGS_KEPT = 64


class RadarParameters(Struct, frozen=True):
    frequency_hz: str  # as text, so that NaN equals itself
    beam_azimuth_deg: int
    beam_zenith_deg: int
    channels: list[int]


class KnownParameters(Struct):
    known: list[RadarParameters] = []  # the one in use is last

    def update(self, acquisition: Acquisition) -> Transition | None:
        setting = RadarParameters(
            repr(acquisition.frequency_hz),
            acquisition.beam_azimuth_deg,
            acquisition.beam_zenith_deg,
            acquisition.channels,
        )
        previous = self.known[-1] if self.known else None
        if setting == previous:
            return None
        others = [known for known in self.known if known != setting]
        is_new = len(others) == len(self.known)
        self.known = [*others, setting][-_SETTINGS_KEPT:]
        if previous is None or not is_new:
            return None
        before, after = _values(previous), _values(setting)
        changed = [name for name in after if str(after[name]) != str(before[name])]
        return Transition(
            ", ".join(f"{name} changed from {before[name]} to {after[name]}" for name in changed),
            {name: {"from": before[name], "to": after[name]} for name in changed},
        )


def _values(setting: RadarParameters) -> dict[str, object]:
    return {**structs.asdict(setting), "frequency_hz": float(setting.frequency_hz)}
