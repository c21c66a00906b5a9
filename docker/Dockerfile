# Build from the root of the repository: docker build -f docker/Dockerfile -t rezago .

FROM python:3.11-slim-bookworm AS base
ENV PATH=/opt/venv/bin:$PATH \
    CMDSTAN=/opt/cmdstan-2.39.0 \
    REZAGO_STAN_CACHE=/opt/stan

FROM base AS build
# Debian keeps only the newest version of a package, so a pinned one would soon be gone.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends g++ make \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /source
COPY constraints.txt .
RUN python -m venv /opt/venv \
    && pip install --no-cache-dir -c constraints.txt cmdstanpy \
    && install_cmdstan --version "${CMDSTAN##*-}" --dir /opt --cores 2
COPY . .
RUN pip install --no-cache-dir -c constraints.txt ".[celery,s3,sftp,sql]" \
    && python -I -m rezago_models.engines \
    && chmod -R a+rX /opt \
    && ln -s "$(python -I -c 'from rezago.bundled import bundled; print(bundled("dags").parent)')" \
        /opt/rezago

FROM base
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends git openssh-client \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt /opt

# The id of whoever owns the folder that is mounted at /site.
ARG UID=1000
RUN test "$UID" -ne 0 \
    && useradd --no-log-init --uid "$UID" --create-home rezago \
    && install -d -o rezago -m 700 /airflow /site
USER $UID
WORKDIR /site
ENV AIRFLOW_HOME=/airflow \
    AIRFLOW__CORE__DAGS_FOLDER=/opt/rezago/dags \
    AIRFLOW__CORE__PLUGINS_FOLDER=/opt/rezago/plugins \
    REZAGO_CONFIG=/site/rezago.toml
CMD ["rezago", "--help"]
