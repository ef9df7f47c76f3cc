# `prefect deploy --all` registers these with the server in PREFECT_API_URL. The worker needs Nightrate installed,
# and reads NIGHTRATE_* variables from its own environment.
name: nightrate
prefect-version: 3.9.8

pull:
  # Where the inbox and the home lie. Change it to an absolute path.
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $PWD }}"

deployments:
  - name: nightly
    description: Prices the portfolio and publishes a batch for approval.
    entrypoint: nightrate.flows.nightly.nightly
    parameters:
      inbox: inbox
    concurrency_limit: 1
    work_pool:
      name: nightrate
    schedules:
      # After the hour that clock changes skip or repeat, and before the manager's day starts.
      - cron: "30 4 * * *"
        timezone: Europe/Lisbon

  - name: anchors
    description: Judges each property against its competitors, from the tables that the nightly run stored.
    entrypoint: nightrate.flows.anchors.anchors
    parameters: {}
    concurrency_limit: 1
    work_pool:
      name: nightrate
    schedules:
      # After that morning's run, so that a slow language model delays no batch.
      - cron: "0 6 1 * *"
        timezone: Europe/Lisbon

  - name: backtest
    description: Replays the log at past dates, and reports the forecasts' errors.
    entrypoint: nightrate.flows.backtest.backtest
    parameters:
      inbox: inbox
    concurrency_limit: 1
    work_pool:
      name: nightrate
    schedules:
      - cron: "0 7 * * 0"
        timezone: Europe/Lisbon
