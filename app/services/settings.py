"""Settings, each read from the variable GRIDTOLL_ + its name. docs/deployment.md explains them."""

import os
from contextlib import suppress
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, PositiveFloat, PositiveInt
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.billing.comparing import LARGE_CHANGE_SHARE
from app.formats.imported import ReadLimits
from app.services.links import checked_root_path

_MOST_DEFAULT_WORKERS = 4
_USUAL_BODY_BYTES = 256 * 2**20


def _default_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_DEFAULT_WORKERS)


def proxy_networks(text: str) -> list[IPv4Network | IPv6Network] | None:
    """None for `*`, which is every peer."""
    names = text.replace(",", " ").split()
    return None if "*" in names else [ip_network(name, strict=False) for name in names if name != "none"]


def _checked_proxies(text: str) -> str:
    proxy_networks(text)
    return text


def _default_proxies() -> str:
    """Uvicorn's own variable is honoured, as far as it names addresses."""
    names = []
    for name in os.environ.get("FORWARDED_ALLOW_IPS", "127.0.0.1,::1").split(","):
        with suppress(ValueError):
            names.append(_checked_proxies(name))
    return ",".join(names)


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="GRIDTOLL_", env_ignore_empty=True, frozen=True)

    database_url: str = Field("sqlite:///gridtoll.db", repr=False)
    broker_url: str | None = Field(None, repr=False)
    broker_queue: str = "gridtoll"
    workers: PositiveInt = Field(default_factory=_default_workers)
    lease_seconds: PositiveFloat = 30
    max_attempts: PositiveInt = 3
    require_approval: bool = False
    large_change_share: PositiveFloat = LARGE_CHANGE_SHARE
    require_keys: bool = False
    allow_open_access: bool = False
    allowed_hosts: str = ""
    root_path: Annotated[str, AfterValidator(checked_root_path)] = ""
    trusted_proxies: Annotated[str, AfterValidator(_checked_proxies)] = Field(
        default_factory=_default_proxies
    )
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    max_body_bytes: PositiveInt = _USUAL_BODY_BYTES
    max_held_body_bytes: PositiveInt = 2**30
    max_parquet_bytes: PositiveInt | None = None
    max_expanded_bytes: PositiveInt = ReadLimits().expanded_bytes
    max_archive_members: PositiveInt = ReadLimits().archive_members
    max_nesting_depth: PositiveInt = ReadLimits().nesting_depth
    max_buses: PositiveInt = 200_000
    max_periods: PositiveInt = 600_000
    max_period_elements: PositiveInt = 4_000_000_000
    max_ledger_cells: PositiveInt = 20_000_000
    max_solve_seconds: PositiveFloat = 900
    max_queued_jobs: PositiveInt = 1000
    max_waiting_requests: PositiveInt = 128
    max_requests_per_minute: PositiveInt = 60_000
    max_requests_per_key: PositiveInt = 16
    max_page_seconds: PositiveFloat = 10
    max_party_download_seconds: PositiveFloat | None = None

    @property
    def party_download_seconds(self) -> float:
        return self.max_party_download_seconds or 4 * self.max_solve_seconds

    @property
    def parquet_bytes(self) -> int:
        """Whoever lowers the limit on a body means it for these files too."""
        unasked = ReadLimits().parquet_bytes if self.max_body_bytes >= _USUAL_BODY_BYTES else 0
        return max(self.max_parquet_bytes or unasked, self.max_body_bytes)

    @property
    def read_limits(self) -> ReadLimits:
        return ReadLimits(
            expanded_bytes=self.max_expanded_bytes,
            archive_members=self.max_archive_members,
            nesting_depth=self.max_nesting_depth,
            parquet_bytes=self.parquet_bytes,
        )
