"""Whether decoded values make sense as a meteor radar's. No I/O; time is an argument.

No file from a real EMDR20 has been tried. If the format is misread (a field out of place, a wrong
unit), the values are unlikely to agree with physics. So these tests show whether the format has
been understood.
"""

import math
from collections import Counter
from itertools import groupby
from typing import Literal

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from emdr20d.config.settings import Site
from emdr20d.events.columns import derive
from emdr20d.met.error_codes import code_label
from emdr20d.met.records import DataRecord, Item, ParameterRecord
from emdr20d.text import duration, plural

_LIGHT_M_S = 299_792_458
_LEAST_METEORS = 10
_YEAR_1990 = 631_152_000


class Check(Struct, frozen=True):
    name: str
    result: Literal["plausible", "implausible", "unknown"]
    message: str
    value: float | None = None


class Evidence:
    """The values that the tests judge, kept as histograms so that any number of files fits."""

    def __init__(self) -> None:
        self._steps: Counter[int] = Counter()
        self._last: int | None = None
        self._newest: int | None = None
        self._codes: Counter[str] = Counter()
        self._heights: Counter[float] = Counter()
        self._decay_ratios: Counter[float] = Counter()
        self._guesses: Counter[str] = Counter()

    def add(self, items: list[Item]) -> None:
        for item in items:
            if isinstance(item, ParameterRecord) and item.time is not None:
                if self._last is not None:
                    self._steps[item.time - self._last] += 1
                self._last, self._newest = item.time, max(item.time, self._newest or 0)
        data = [item for item in items if isinstance(item, DataRecord)]
        for _, run in groupby(data, lambda record: record.layout):
            self._add_meteors(list(run))

    def checks(self, time: float) -> list[Check]:
        checks = [self._layout(), self._spacing(), self._age(time), self._error_codes()]
        return [*checks, self._height(), self._decay()] if self._codes or self._steps else []

    def _add_meteors(self, records: list[DataRecord]) -> None:
        columns = derive(records, Site(name=""), 0)
        rows = columns.rows
        self._codes.update(map(code_label, rows["error_code"].tolist()))
        for record, count in zip(records, columns.counts, strict=True):
            if record.guess:
                self._guesses[record.guess] += count
        hertz = np.repeat([r.acquisition.parameters.frequency_hz for r in records], columns.counts)
        good = rows["error_code"] == 0
        with np.errstate(all="ignore"):
            # A trail's echo falls to 1/e in a time of wavelength² / (16 π² D), where D is the
            # diffusion coefficient. It falls to half in ln 2 times that time.
            expected = (_LIGHT_M_S / hertz) ** 2 / (16 * math.pi**2 * rows["diffusion_m2_s"])
            ratios = (rows["decay_time_s"] / expected)[good]
            self._decay_ratios.update(_finite(ratios.clip(-1, 1000).round(2)))
            self._heights.update(_finite(columns.height_km[good].clip(0, 9999).round(1)))

    def _layout(self) -> Check:
        if not self._codes:
            return Check("layout", "unknown", "no meteor could be read")
        if not self._guesses:
            return Check("layout", "plausible", "every meteor is laid out as the sheet says")
        message = (
            f"the layout of {plural(self._guesses.total(), 'meteor')} was GUESSED, and they have "
            f"the flag unknown_layout: {self._guesses.most_common(1)[0][0]}"
        )
        return Check("layout", "implausible", message, self._guesses.total())

    def _spacing(self) -> Check:
        if (step := _median(Counter({float(s): n for s, n in self._steps.items()}), 1)) is None:
            return Check("spacing", "unknown", "fewer than two records have a time")
        message = f"records are {step:g} s apart (median); 1 s to 1 h is plausible"
        return _within("spacing", step, 1, 3600, message)

    def _age(self, time: float) -> Check:
        if self._newest is None:
            return Check("age", "unknown", "no record has a time")
        age = round(time - self._newest)
        side = "old" if age >= 0 else "in the future"
        message = f"the newest record is {duration(abs(age))} {side}, by this PC's clock"
        return _within("age", age, -600, time - _YEAR_1990, message)

    def _error_codes(self) -> Check:
        if not (total := self._codes.total()):
            return Check("error_codes", "unknown", "there are no meteors")
        shares = [f"{n / total:.0%} code {code}" for code, n in sorted(self._codes.items())]
        known = sum(self._codes[code] for code in "012") / total
        message = f"{', '.join(shares)}; the sheet allows 0, 1 and 2, and some should be 0"
        return _within("error_codes", known if self._codes["0"] else 0, 0.9, 1, message)

    def _height(self) -> Check:
        if (median := _median(self._heights, _LEAST_METEORS)) is None:
            return Check("height", "unknown", "too few meteors with code 0 have a height")
        message = f"the median height is {median:.1f} km; 83 to 95 km is plausible"
        return _within("height", median, 83, 95, message)

    def _decay(self) -> Check:
        if (ratio := _median(self._decay_ratios, _LEAST_METEORS)) is None:
            return Check("decay", "unknown", "too few meteors have decay time and diffusion")
        message = (
            f"decay times are {ratio:.2f} of what diffusion gives at this wavelength; "
            "0.69 is a fall to half, and 1.00 a fall to 1/e"
        )
        return _within("decay", ratio, 0.6, 1.15, message)


def _within(name: str, value: float, least: float, most: float, message: str) -> Check:
    return Check(name, "plausible" if least <= value <= most else "implausible", message, value)


def _finite(values: NDArray[np.float64]) -> list[float]:
    return list(values[np.isfinite(values)].tolist())


def _median(histogram: Counter[float], least: int) -> float | None:
    if histogram.total() < least:
        return None
    values = sorted(histogram)
    reached = np.cumsum([histogram[value] for value in values])
    return values[int(reached.searchsorted(histogram.total() / 2))]
