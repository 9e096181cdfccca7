"""parameters_changed: a setting that has not been seen before. Taking turns is no news."""

from msgspec import Struct, structs

from emdr20d.checks.verdict import Verdict
from emdr20d.events.messages import Acquisition

_SETTINGS_KEPT = 64


class Setting(Struct, frozen=True):
    frequency_hz: str  # as text, so that NaN equals itself
    beam_azimuth_deg: int
    beam_zenith_deg: int
    channels: list[int]


class Settings(Struct):
    known: list[Setting] = []  # the one in use is last

    def judge(self, acquisition: Acquisition) -> Verdict | None:
        setting = Setting(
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
        return Verdict(
            ", ".join(f"{name} changed from {before[name]} to {after[name]}" for name in changed),
            {name: {"from": before[name], "to": after[name]} for name in changed},
        )


def _values(setting: Setting) -> dict[str, object]:
    return {**structs.asdict(setting), "frequency_hz": float(setting.frequency_hz)}
