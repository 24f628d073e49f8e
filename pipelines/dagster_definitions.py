"""The nightly pipeline as a daily Dagster asset: `dagster dev -f dagster_definitions.py`."""

from pathlib import Path

import dagster as dg

import emgraph as eg

PIPELINE = Path(__file__).with_name("nightly.toml")


@dg.asset(partitions_def=dg.DailyPartitionsDefinition(start_date="2026-03-01"))
def busiest_links(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
    result = eg.run(PIPELINE, set={"date": context.partition_key})
    return dg.MaterializeResult(metadata=result.summary | result.cost)


nightly = dg.define_asset_job("nightly", selection=[busiest_links])
defs = dg.Definitions(
    assets=[busiest_links],
    jobs=[nightly],
    schedules=[dg.build_schedule_from_partitioned_job(nightly, hour_of_day=2, minute_of_hour=30)],
)
