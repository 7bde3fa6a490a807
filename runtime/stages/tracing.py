"""Let the AGC follow a side chain. It listens to the output, so the side chain needs one too."""

from collections.abc import Callable

from firbeam.runtime.convolution.methods import Samples
from firbeam.runtime.stages.choice import Choice
from firbeam.runtime.stages.level import Level
from firbeam.runtime.stages.loop import StageLoop
from firbeam.runtime.stages.plan import Plan


class TracingLoop(StageLoop):
    """`unlevelled` gives fresh stages up to the AGC, for a twin that hears only the side chain."""

    def __init__(self, plan: Plan, unlevelled: Callable[[], Plan]) -> None:
        super().__init__(plan)
        self._unlevelled, self._level = unlevelled, self.stage(Level)
        self._twin: StageLoop | None = None

    def advance(self, block: Samples, side_chain: Samples | None = None) -> Samples:
        if self._level and (side_chain is not None or self._twin):
            self._twin = self._twin or self._new_twin()
            self._level.steering = self._twin.advance(block if side_chain is None else side_chain)
        return super().advance(block, side_chain)

    def reset(self) -> None:
        super().reset()
        self._twin = None

    def _new_twin(self) -> StageLoop:
        twin = StageLoop(self._unlevelled())
        if (choice := twin.stage(Choice)) and (own := self.stage(Choice)):
            choice.share_lock(own)
        return twin
