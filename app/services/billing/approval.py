"""GRIDTOLL_REQUIRE_APPROVAL: one key makes a draft, and another issues it."""

from sqlalchemy.orm import Session

from app.db.backoffice_models import KeyRow
from app.db.draft_models import DraftRow
from app.services.errors import ForbiddenError
from app.services.operations.audit_log import current_actor
from app.services.settings import Settings


class ApprovalError(ForbiddenError):
    code = "approval_required"


def _refusal(problem: str) -> ApprovalError:
    return ApprovalError(f"every bill needs two operators' keys (GRIDTOLL_REQUIRE_APPROVAL): {problem}")


def refuse_one_step(settings: Settings) -> None:
    if settings.require_approval:
        raise _refusal("make a draft, and have another key issue it")


def check_has_key(settings: Settings) -> None:
    if settings.require_approval and current_actor().key_id is None:
        raise _refusal("this request has none. Make them with `gridtoll keys create`")


def check_may_issue(session: Session, settings: Settings, draft: DraftRow) -> None:
    if not settings.require_approval:
        return
    check_has_key(settings)
    if draft.key_id == current_actor().key_id:
        raise _refusal("this key made the draft, so another must issue it")
    # Otherwise one clerk could approve with a new key what they drafted with their old one, or with none.
    maker = session.get(KeyRow, draft.key_id) if draft.key_id else None
    if maker is None or maker.revoked_at:
        raise _refusal("the draft was made without a key, or with one that is revoked. Make it again")
