# Build from the repository's root: docker build --file docker/Dockerfile .
FROM python:3.11-slim AS build
RUN pip install --no-cache-dir 'uv>=0.13,<0.14'
WORKDIR /src
COPY . .
RUN UV_PROJECT_ENVIRONMENT=/opt/theatreplan uv sync --frozen --no-dev --no-editable --all-extras

FROM python:3.11-slim
COPY --from=build /opt/theatreplan /opt/theatreplan
ENV PATH=/opt/theatreplan/bin:$PATH \
    THEATREPLAN_HOME=/var/lib/theatreplan \
    AIRFLOW_HOME=/var/lib/airflow \
    AIRFLOW__CORE__DAGS_FOLDER=/opt/theatreplan/lib/python3.11/site-packages/theatreplan/dags \
    NUMBA_CACHE_DIR=/var/cache/theatreplan
RUN useradd --create-home --uid 50000 theatreplan \
    && install -d -o theatreplan -m 700 "$THEATREPLAN_HOME" "$AIRFLOW_HOME" "$NUMBA_CACHE_DIR"
USER theatreplan
WORKDIR /home/theatreplan
CMD ["theatreplan", "--help"]
