# `prefect deploy --all` registers these with the server in PREFECT_API_URL. The worker needs Nightrate installed,
# and reads NIGHTRATE_* variables from its own environment. See docs/operations/deployment.md.
name: nightrate
prefect-version: 3.9.8

definitions:
  timezone: &timezone Europe/Lisbon
  inbox: &inbox
    inbox: inbox
  common: &common
    # The runs that piled up while the worker was away give way to the first of them, which works as of today.
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW
    work_pool:
      name: nightrate
      job_variables:
        # Bookings are private. Prefect is imported before Nightrate can switch its telemetry off.
        env:
          DO_NOT_TRACK: "true"
          GX_ANALYTICS_ENABLED: "false"
          MLFLOW_DISABLE_TELEMETRY: "true"
          PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
          PREFECT_SERVER_ANALYTICS_ENABLED: "false"

pull:
  # Where the inbox and the home lie: the folder from which you deploy. If the worker's differs, write its path.
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $PWD }}"

deployments:
  - <<: *common
    name: nightly
    description: Prices the portfolio and publishes a batch for approval.
    entrypoint: nightrate.flows.nightly.nightly
    parameters: *inbox
    schedules:
      # After the hour that clock changes skip or repeat, and before the manager's day starts.
      - cron: "30 4 * * *"
        timezone: *timezone

  - <<: *common
    name: anchors
    description: Judges each property against its competitors, from the tables that the nightly run stored.
    entrypoint: nightrate.flows.anchors.anchors
    parameters: {}
    schedules:
      # After that morning's run, so that a slow language model delays no batch.
      - cron: "0 6 1 * *"
        timezone: *timezone

  - <<: *common
    name: backtest
    description: Replays the log at past dates, and reports the forecasts' errors.
    entrypoint: nightrate.flows.backtest.backtest
    parameters: *inbox
    schedules:
      - cron: "0 7 * * 0"
        timezone: *timezone

  - <<: *common
    name: watch
    description: Delivers the alerts that wait, and raises one when a night went by without a run.
    entrypoint: nightrate.flows.watch.watch
    parameters: {}
    schedules:
      - cron: "15 * * * *"
        timezone: *timezone

  - <<: *common
    name: push
    description: Sends the decided prices to each connection that has push = true, and reads them back.
    entrypoint: nightrate.flows.push.push
    parameters:
      unsettled_only: true
    schedules:
      - cron: "*/10 * * * *"
        timezone: *timezone

  - <<: *common
    name: prune
    description: Removes superseded rows and artifacts that are older than the setting prune_after_days.
    entrypoint: nightrate.flows.upkeep.prune
    parameters: {}
    schedules:
      - cron: "0 8 * * 0"
        timezone: *timezone
        active: false # until you have chosen prune_after_days
