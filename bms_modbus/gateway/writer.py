"""The write path: success means that the BMS holds the value."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NoReturn, Protocol

from bms_modbus.battery.snapshot import Reading, Snapshot, Value, same_value
from bms_modbus.drivers.base import Driver, Request, WriteRefusedError
from bms_modbus.gateway.audit import Audit, Outcome
from bms_modbus.gateway.status import Link, Status
from bms_modbus.gateway.write_plan import Plan, Update, plan_write
from bms_modbus.link.errors import LinkError, ReplyError
from bms_modbus.registers.points import RegisterMap
from bms_modbus.registers.refusal import Code, RefusalError
from bms_modbus.registers.writing import Write

MAX_QUEUED = 16
# A BMS keeps its config in flash, which a runaway PLC would wear out.
MAX_UPDATES_A_MINUTE = 120


class Target(Protocol):
    register_map: RegisterMap
    snapshot: Snapshot
    status: Status

    def read_back(self, request: Request, reading: Reading) -> None: ...

    def config_ages(self, keys: Sequence[str]) -> Mapping[Request, float]: ...

    def doubt(self, keys: Sequence[str]) -> None: ...

    def clear_latched(self) -> None: ...

    def status_changed(self) -> None: ...


@dataclass(frozen=True)
class _Job:
    write: Write
    outcome: "asyncio.Future[None]"


class Writer:
    def __init__(self, driver: Driver, target: Target, audit: Audit) -> None:
        self._driver = driver
        self._target = target
        self._audit = audit
        self._queue: asyncio.Queue[_Job] = asyncio.Queue()
        self._unfinished = 0
        self._update_times: deque[float] = deque()
        self._closing = False

    def submit(self, write: Write) -> "asyncio.Future[None]":
        job = _Job(write, asyncio.get_running_loop().create_future())
        try:
            plan = self._plan(write)
            # Behind other writes, what counts as unchanged is known only once they are done.
            in_doubt = plan.skipped and (self._unfinished or self._outdated(plan))
            if not (plan.updates or in_doubt):
                self._succeed(job, plan)
            elif self._unfinished >= MAX_QUEUED:
                raise RefusalError(Code.BUSY, f"{MAX_QUEUED} writes are waiting already")
            else:
                self._unfinished += 1
                self._queue.put_nowait(job)
        except RefusalError as refusal:
            self._audit.refused(write, refusal)
            self._fail(job, refusal)
        return job.outcome

    async def run(self) -> NoReturn:
        while True:
            job = await self._queue.get()
            await self._carry_out(job)
            self._unfinished -= 1
            self._queue.task_done()

    async def finish(self) -> None:
        """Refuse all that has not begun, and wait for what has."""
        self._closing = True
        await self._queue.join()

    def _plan(self, write: Write) -> Plan:
        target = self._target
        online = target.status.link is Link.ONLINE and not self._closing
        return plan_write(write, target.register_map, target.snapshot, self._driver, online=online)

    def _outdated(self, plan: Plan) -> list[Request]:
        """To skip a point or put it back takes its true value. A lone update needs neither."""
        if len(plan.updates) == 1 and not plan.skipped:
            return []
        keys = [*plan.skipped, *(update.key for update in plan.updates)]
        # Real changes are rare enough to read first whenever that is quick.
        return [
            request
            for request, age in self._target.config_ages(keys).items()
            if age > request.trusted_for or (plan.updates and not request.background)
        ]

    async def _refresh(self, requests: Sequence[Request]) -> None:
        try:
            for request in requests:
                self._target.read_back(request, await self._driver.read_afresh(request))
        except (ReplyError, LinkError) as error:
            raise RefusalError(Code.NO_RESPONSE, str(error)) from None

    async def _carry_out(self, job: _Job) -> None:
        try:
            plan = self._plan(job.write)
            if outdated := self._outdated(plan):
                await self._refresh(outdated)
                plan = self._plan(job.write)
            self._spend(len(plan.updates))
        except RefusalError as refusal:
            self._audit.refused(job.write, refusal)
            self._fail(job, refusal)
            return
        if plan.updates and (failure := await self._apply(plan.updates, job.write.client)):
            self._fail(job, failure)
        else:
            self._target.status.writes += len(plan.updates)
            self._succeed(job, plan)

    def _spend(self, updates: int) -> None:
        now, times = time.monotonic(), self._update_times
        while times and now - times[0] >= 60:
            times.popleft()
        if len(times) + updates > MAX_UPDATES_A_MINUTE:
            raise RefusalError(Code.BUSY, f"over {MAX_UPDATES_A_MINUTE} updates in a minute")
        times.extend([now] * updates)

    async def _apply(self, updates: Sequence[Update], client: str) -> RefusalError | None:
        confirmed, failure = await self._send(updates, client, Outcome.CONFIRMED)
        # Together, as a board may take seconds and a flash cycle for each batch. One that cannot
        # be put back does not stop the others.
        undo = [update.reversed() for update in reversed(confirmed)] if failure else []
        while undo:
            restored, _ = await self._send(undo, client, Outcome.PUT_BACK)
            undo = [update for update in undo if update not in restored][1:]
        return failure

    async def _send(
        self, updates: Sequence[Update], client: str, success: Outcome
    ) -> tuple[list[Update], RefusalError | None]:
        """Returns the updates that a read-back showed the BMS to hold, and why not all."""
        held: dict[str, Value] = {}

        def publish(request: Request, reading: Reading) -> None:
            held.update(reading.config)
            self._target.read_back(request, reading)

        failure = None
        try:
            await self._driver.write([(update.key, update.new) for update in updates], publish)
        except WriteRefusedError as error:
            failure = RefusalError(Code.DEVICE_FAILURE, str(error))
        except (ReplyError, LinkError) as error:
            failure = RefusalError(Code.NO_RESPONSE, str(error))
            self._target.doubt([update.key for update in updates])
        confirmed = [update for update in updates if same_value(update.new, held.get(update.key))]
        if failure is None and len(confirmed) < len(updates):
            failure = RefusalError(Code.DEVICE_FAILURE, "the BMS holds another value")
        self._audit.sent(client, updates, confirmed, success, failure)
        return confirmed, failure

    def _succeed(self, job: _Job, plan: Plan) -> None:
        if plan.clears_latched:
            self._target.clear_latched()
            self._audit.cleared(job.write.client)
        self._record(0)
        with contextlib.suppress(asyncio.InvalidStateError):  # nobody waits any longer
            job.outcome.set_result(None)

    def _fail(self, job: _Job, refusal: RefusalError) -> None:
        self._target.status.failed_writes += 1
        self._record(refusal.code.value)
        with contextlib.suppress(asyncio.InvalidStateError):
            job.outcome.set_exception(refusal)

    def _record(self, result: int) -> None:
        self._target.status.last_write = result
        self._target.status_changed()
