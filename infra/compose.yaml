# The full stack, for Docker Compose 2.23.1 or later.
# docs/operations/deployment.md says how to start it, and which parts of it were never run.
name: nightrate

x-private: &private
  DO_NOT_TRACK: "true"
  GX_ANALYTICS_ENABLED: "false"
  MLFLOW_DISABLE_TELEMETRY: "true"
  PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
  PREFECT_SERVER_ANALYTICS_ENABLED: "false"

x-prefect-client: &prefect-client
  PREFECT_API_URL: http://prefect:4200/api
  PREFECT_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?Choose a password for Prefect}

x-settings: &settings
  NIGHTRATE_HOME: /data/home
  NIGHTRATE_DATABASE_URL: postgresql://nightrate:${POSTGRES_PASSWORD:?Choose a password for PostgreSQL}@postgres:5432/nightrate
  NIGHTRATE_DASK_SCHEDULER: tcp://dask-scheduler:8786
  NIGHTRATE_ALERT_URLS: ${NIGHTRATE_ALERT_URLS:-}
  NIGHTRATE_TIMEZONE: ${NIGHTRATE_TIMEZONE:-}
  MLFLOW_TRACKING_URI: http://mlflow:5000

x-service: &service
  image: nightrate
  pull_policy: never
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-health: &health
  interval: 10s
  timeout: 10s
  retries: 5
  start_period: 3m

services:
  postgres:
    image: postgres:15
    user: postgres
    shm_size: 1gb # parallel queries outgrow Docker's 64 MB
    restart: unless-stopped
    environment:
      POSTGRES_USER: nightrate
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Choose a password for PostgreSQL}
      POSTGRES_DB: postgres
    configs:
      - source: databases
        target: /docker-entrypoint-initdb.d/databases.sql
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      <<: *health
      # Over TCP, because the server that runs the first SQL listens only on a socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, nightrate]

  prefect:
    <<: *service
    build: { context: .., dockerfile: infra/Dockerfile }
    command: prefect server start --host 0.0.0.0 --port 4200
    environment:
      <<: *private
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://nightrate:${POSTGRES_PASSWORD}@postgres:5432/prefect
      PREFECT_SERVER_API_AUTH_STRING: admin:${PREFECT_PASSWORD}
      PREFECT_API_BLOCKS_REGISTER_ON_START: "false"
      PREFECT_UI_API_URL: /api
      PREFECT_UI_STATIC_DIRECTORY: /data/prefect-ui
      # In memory, a restart would lose the running flow's lease, and with it the run or its deployment's one slot.
      PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE: prefect.server.concurrency.lease_storage.filesystem
      PREFECT_HOME: /data/prefect
      PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED: events,flow_runs
    volumes: ["prefect:/data/prefect"]
    ports: ["127.0.0.1:4200:4200"]
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:4200/api/health')"]

  mlflow:
    <<: *service
    # MLflow answers only to the host names listed, and its default list lacks the service's own.
    command: >-
      mlflow server --host 0.0.0.0 --port 5000 --workers 1 --artifacts-destination /data/artifacts
      --allowed-hosts mlflow:5000,localhost:*,127.0.0.1:*
    environment:
      <<: *private
      MLFLOW_BACKEND_STORE_URI: postgresql+psycopg://nightrate:${POSTGRES_PASSWORD}@postgres:5432/mlflow
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
      MLFLOW_MODEL_CATALOG_URI: ""
    volumes: ["artifacts:/data/artifacts"]
    ports: ["127.0.0.1:${MLFLOW_PORT:-5001}:5000"] # macOS keeps 5000 for AirPlay
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:5000/health')"]

  dask-scheduler:
    <<: *service
    # Whoever reaches this port can run code, so it is not published.
    command: dask scheduler --host dask-scheduler --port 8786 --no-dashboard --dashboard-address 127.0.0.1:8787
    environment: *private
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8787/health')"]

  dask-worker:
    <<: *service
    command: dask worker tcp://dask-scheduler:8786 --nthreads 1 --no-nanny --no-dashboard --dashboard-address 127.0.0.1:8790
    scale: 2
    environment:
      <<: [*private, *prefect-client]
    depends_on:
      dask-scheduler: { condition: service_healthy }
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8790/health')"]

  worker:
    <<: *service
    # It also creates the pool.
    command: prefect worker start --pool nightrate --type process --install-policy never --with-healthcheck
    environment:
      <<: [*private, *prefect-client, *settings]
      GIT_PYTHON_REFRESH: quiet # the image has no git, and MLflow would fill the log about it
      PREFECT_WORKER_WEBSERVER_HOST: 127.0.0.1
      PREFECT_WORKER_WEBSERVER_PORT: "8080"
    volumes: ["home:/data/home", "${INBOX:?Give the absolute path of the inbox}:/data/inbox:ro"]
    depends_on:
      prefect: { condition: service_healthy }
      mlflow: { condition: service_healthy }
      dask-worker: { condition: service_healthy }
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8080/health')"]

  deploy:
    <<: *service
    command: prefect --no-prompt deploy --all
    restart: on-failure
    environment:
      <<: [*private, *prefect-client]
      PWD: /data # prefect.yaml takes the runs' folder from it, and no shell sets it here
    volumes: ["../prefect.yaml:/data/prefect.yaml:ro"]
    depends_on:
      worker: { condition: service_healthy }

  review:
    <<: *service
    # It starts over until there is an account and a first run.
    command: nightrate review --host 0.0.0.0 --port 8750 --inbox /data/inbox
    environment:
      <<: [*private, *prefect-client, *settings]
    volumes: ["home:/data/home", "${INBOX}:/data/inbox"]
    ports: ["127.0.0.1:8750:8750"]
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8750/login')"]

configs:
  databases:
    content: |
      CREATE DATABASE nightrate;
      CREATE DATABASE prefect;
      CREATE DATABASE mlflow;

volumes:
  postgres:
  prefect:
  artifacts:
  home:
