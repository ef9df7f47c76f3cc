# One image for every service of compose.yaml. Build it from the top of the checkout:
#   docker build -f infra/Dockerfile -t nightrate .
FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/nightrate \
    && pip install --no-cache-dir uv \
    && uv pip install --no-cache --compile-bytecode --python /opt/nightrate/bin/python \
        -c constraints.txt ".[llm,postgres]"

FROM python:3.11-slim
COPY --from=build /opt/nightrate /opt/nightrate
# A new volume takes its owner from the folder on which it is mounted.
RUN useradd --create-home --uid 10001 nightrate \
    && install -d -o nightrate -g nightrate /data /data/home /data/artifacts /data/prefect
ENV PATH=/opt/nightrate/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    NIGHTRATE_HOME=/data/home
USER 10001
WORKDIR /data
CMD ["nightrate", "schedule", "inbox"]
