"""An OpenFeature hook that records exposures. It needs `waitstream-client[openfeature]`."""

import threading
import time
from collections import OrderedDict
from collections.abc import Iterable
from typing import Any, Literal

from openfeature.flag_evaluation import FlagEvaluationDetails, Reason
from openfeature.hook import Hook, HookContext, HookHints

from ._events import EventRecorder
from ._lifetime import log
from .errors import UsageError

_FROM_CACHE = (Reason.CACHED, Reason.STALE)
"""These hide why the value was chosen, so the evaluation that filled the cache decides."""
_REMEMBERED = 100_000
_REMEMBERED_SECONDS = 3600.0
"""After this a repeat is sent again, in case the first was lost or came before the experiment."""


class ExposureHook(Hook):
    """Records each randomised evaluation of `flags` as an exposure, and drops repeats.

    The flag's key is the experiment, its variant the arm, and the targeting key the id that
    `assigned_by` names. The context's `attributes` that are listed become properties. `reasons`
    are those that the provider gives for a random split.
    """

    def __init__(
        self,
        recorder: EventRecorder,
        flags: Iterable[str],
        *,
        assigned_by: Literal["unit", "anonymous_id"] = "unit",
        attributes: Iterable[str] = (),
        reasons: Iterable[str] = (Reason.SPLIT,),
    ) -> None:
        if any(isinstance(each, str) for each in (flags, attributes, reasons)):
            raise UsageError("Give lists of flags, of attributes and of reasons, even for one.")
        if assigned_by not in ("unit", "anonymous_id"):
            raise UsageError(f"assigned_by must be 'unit' or 'anonymous_id', not {assigned_by!r}.")
        self._recorder, self._assigned_by = recorder, assigned_by
        self._flags, self._attributes = frozenset(flags), tuple(attributes)
        self._reasons = frozenset(reasons)
        self._lock = threading.Lock()
        self._sent_at: OrderedDict[tuple[str, str, str], float] = OrderedDict()
        self._explained: set[tuple[str, str]] = set()

    # An error in `after` would change the flag's value. OpenFeature only logs one in this stage.
    def finally_after(
        self, hook_context: HookContext, details: FlagEvaluationDetails[Any], hints: HookHints
    ) -> None:
        flag, context = hook_context.flag_key, hook_context.evaluation_context
        if flag not in self._flags:
            return None
        is_randomised = details.reason in self._reasons
        if details.error_code or not (is_randomised or details.reason in _FROM_CACHE):
            return self._explain(flag, f"its reason is {details.error_code or details.reason}")
        if not context.targeting_key:
            return self._explain(flag, "its context has no targeting key")
        arm = details.variant or details.value
        exposure, now = (flag, context.targeting_key, str(arm)), time.monotonic()
        with self._lock:
            if not is_randomised and exposure not in self._sent_at:
                return self._explain(flag, "it is cached, and was not seen to be randomised")
            if now < self._sent_at.get(exposure, -_REMEMBERED_SECONDS) + _REMEMBERED_SECONDS:
                return None
        event = {"event": "exposure", self._assigned_by: context.targeting_key}
        properties = {name: context.attributes.get(name) for name in self._attributes}
        if self._recorder.record(
            {**event, "experiment": flag, "arm": arm, "properties": properties}
        ):
            with self._lock:
                self._sent_at[exposure] = now
                self._sent_at.move_to_end(exposure)
                if len(self._sent_at) > _REMEMBERED:
                    self._sent_at.popitem(last=False)

    def _explain(self, flag: str, why: str) -> None:
        if (flag, why) not in self._explained:
            self._explained.add((flag, why))
            log.warning(
                "An evaluation of %r is no exposure, as %s. This is logged once.", flag, why
            )
