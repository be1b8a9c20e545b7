"""Reloading, and the audit log."""

from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, Query

from eew.store import audit
from eew.web.access import OPERATOR_ONLY, Identified, Operator, TheGate, TheService
from eew.web.models import Reply, Stamp

router = APIRouter(tags=["upkeep"], responses=OPERATOR_ONLY)


class Reloaded(Reply):
    """What the service now runs on."""

    stations: int
    targets: int
    sources: int
    needs_restart: list[str]
    """Settings that were changed in the file, but keep their old values until a restart."""


class AuditEntry(Reply):
    """One act."""

    id: int
    at: Stamp
    actor: str
    action: str
    detail: dict[str, Any]


class AuditLog(Reply):
    """Newest first."""

    entries: list[AuditEntry]


@router.post("/api/reload", response_model=Reloaded)
async def reload(service: TheService, gate: TheGate, operator: Identified) -> object:
    """Read the configuration and its files again, as SIGHUP does. On a fault, the old settings stay."""
    gate.reloads.spend(operator)
    return asdict(await service.node.reload(operator))


@router.get("/api/audit", response_model=AuditLog)
async def audit_log(
    service: TheService,
    operator: Operator,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    before_id: Annotated[int | None, Query(ge=0, lt=2**63, description="Page back from this entry.")] = None,
) -> object:
    """Who did what."""
    return {"entries": await service.store.read(audit.recent, limit, before_id)}
