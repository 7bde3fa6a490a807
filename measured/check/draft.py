"""A result that the steps of a check add to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from firbeam.core.audio.channel_faults import Finding
from firbeam.measured.check.result import CheckResult


@dataclass
class Draft:
    result: CheckResult

    def update(self, **fields: Any) -> None:
        self.result = replace(self.result, **fields)

    def add(self, *findings: Finding) -> None:
        self.update(findings=self.result.findings + findings)

    def find(self, kind: str, channels: Sequence[int], message: str) -> None:
        self.add(Finding(kind, tuple(channels), message))

    def note(self, *notes: str) -> None:
        self.update(notes=self.result.notes + notes)

    def withdraw(self, channels: set[int], *kinds: str) -> bool:
        """Take back the findings of these kinds about any of the channels, if there are some."""
        findings = self.result.findings
        kept = tuple(f for f in findings if f.kind not in kinds or channels.isdisjoint(f.channels))
        self.update(findings=kept)
        return kept != findings

    def channels_with(self, *kinds: str) -> set[int]:
        return {n for each in self.result.findings if each.kind in kinds for n in each.channels}
