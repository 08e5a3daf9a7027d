"""The reports of stored runs and studies. Run these in a worker."""

from datetime import UTC

from app.domain.results import ParticipantKind
from app.services.networks.storing import read_network_summary
from app.services.queue.jobs import JobSummary
from app.services.runs.reading import StoredRun
from app.services.store import Store
from app.web.reports.breakdown import render_breakdown
from app.web.reports.run_report import render_run_report

_UNNAMED = "Unnamed network"


def _origin(noun: str, job: JobSummary) -> str:
    made = job.created_at.astimezone(UTC)
    return f"{noun} {job.id} of network {job.network_id} · {made:%Y-%m-%d %H:%M} UTC · Gridtoll {job.version}"


def run_report(store: Store, run_id: str, every_period: bool) -> str:
    run = StoredRun(store, run_id)
    title = run.plan.case.network.name or _UNNAMED
    return render_run_report(
        run,
        title,
        import_warnings=read_network_summary(store, run.summary.network_id).warnings,
        footer=_origin("Run", run.summary),
        every_period=every_period,
    )


def breakdown(
    store: Store,
    run_id: str,
    participant: str,
    kind: ParticipantKind | None,
    period: int | None,
    every_period: bool,
) -> str:
    run = StoredRun(store, run_id)
    footer = _origin("Run", run.summary)
    return render_breakdown(
        run, participant, kind=kind, period=period, every_period=every_period, footer=footer
    )


def study_report(store: Store, study_id: str) -> str:
    # Here, since the studies and the file formats take longer to load than a run's report to make.
    from app.services.downloads import finished_study
    from app.web.reports.study_report import render_study_report

    study, options, result = finished_study(store, study_id)
    return render_study_report(
        study.kind,
        result,
        study.currency,
        study.warnings,
        read_network_summary(store, study.network_id).name or _UNNAMED,
        options=options,
        runs=study.runs,
        assumptions=study.assumptions,
        footer=_origin("Study", study),
    )
