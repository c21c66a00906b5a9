# Rezago on CeleryExecutor. docs/operation.md says how to write .env, which holds every secret.
name: rezago

x-airflow: &airflow
  image: rezago
  build:
    context: ..
    dockerfile: docker/Dockerfile
    args:
      UID: ${REZAGO_UID:?Set it to the id of the owner of REZAGO_SITE}
  init: true
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  cap_drop: [ALL]
  logging:
    driver: local
  volumes:
    - ${REZAGO_SITE:?Set it to the folder that holds rezago.toml}:/site
    - airflow:/airflow
  # Variables that the config names, and Airflow connections.
  env_file:
    - path: site.env
      required: false
  environment: &environment
    AIRFLOW__API__INSTANCE_NAME: Rezago
    AIRFLOW__API__SECRET_KEY: ${API_SECRET:?Set it in docker/.env}
    AIRFLOW__API_AUTH__JWT_SECRET: ${JWT_SECRET:?Set it in docker/.env}
    AIRFLOW__CELERY__BROKER_URL: redis://:${REDIS_PASSWORD:?Set it in docker/.env}@redis:6379/0
    AIRFLOW__CELERY__WORKER_CONCURRENCY: ${WORKER_CONCURRENCY:-2}
    AIRFLOW__CORE__DAGS_ARE_PAUSED_AT_CREATION: "false"
    AIRFLOW__CORE__EXECUTION_API_SERVER_URL: http://api-server:8080/execution/
    AIRFLOW__CORE__EXECUTOR: CeleryExecutor
    AIRFLOW__CORE__FERNET_KEY: ${FERNET_KEY:?Set it in docker/.env}
    AIRFLOW__CORE__LOAD_EXAMPLES: "false"
    AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE: /airflow/password.json
    AIRFLOW__CORE__TASK_SUCCESS_OVERTIME: "120"
    AIRFLOW__DATABASE__SQL_ALCHEMY_CONN: postgresql+psycopg2://airflow:${POSTGRES_PASSWORD:?Set it in docker/.env}@postgres:5432/airflow
    AIRFLOW__WORKERS__EXECUTION_API_TIMEOUT: "60"
  depends_on:
    prepare:
      condition: service_completed_successfully
    redis:
      condition: service_healthy

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: airflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set it in docker/.env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=airflow]
      interval: 5s
      retries: 20

  redis:
    image: redis:7.2
    restart: unless-stopped
    user: redis
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?Set it in docker/.env}
    # The password goes through a file, to stay out of the process list.
    command:
      - sh
      - -c
      - umask 077 && echo "requirepass $$REDISCLI_AUTH" > /tmp/redis.conf && exec redis-server /tmp/redis.conf
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s
      retries: 20

  prepare:
    <<: *airflow
    restart: "no"
    environment:
      <<: *environment
      ADMIN_PASSWORD: ${ADMIN_PASSWORD:?Set it in docker/.env}
    # Left to make the password itself, Airflow would write it to the log.
    command:
      - sh
      - -c
      - >-
        umask 077 &&
        printf '{"admin": "%s"}' "$$ADMIN_PASSWORD" > "$$AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE" &&
        airflow db migrate
    depends_on:
      postgres:
        condition: service_healthy

  api-server:
    <<: *airflow
    command: [airflow, api-server]
    ports:
      - 127.0.0.1:${PORT:-8080}:8080
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import httpx; httpx.get("http://localhost:8080/api/v2/version", trust_env=False).raise_for_status()
      interval: 10s
      timeout: 10s
      start_period: 2m
      retries: 12

  dag-processor:
    <<: *airflow
    command: [airflow, dag-processor]

  scheduler:
    <<: *airflow
    # A task that is queued while no worker is free is failed after ten minutes or so.
    command:
      - sh
      - -c
      - >-
        export AIRFLOW__CORE__PARALLELISM=$$((${WORKERS:-2} * $$AIRFLOW__CELERY__WORKER_CONCURRENCY)) &&
        exec airflow scheduler --skip-serve-logs
    depends_on:
      api-server:
        condition: service_healthy

  worker:
    <<: *airflow
    command: [airflow, celery, worker, --skip-serve-logs]
    volumes:
      - ${REZAGO_SITE:?Set it to the folder that holds rezago.toml}:/site
      - airflow:/airflow
      # Keys and known hosts, for git over SSH and for SFTP. Without the setting, there are none.
      - ${REZAGO_SSH:-no-keys}:/home/rezago/.ssh:ro
    deploy:
      replicas: ${WORKERS:-2}

volumes:
  airflow:
  no-keys:
  postgres:
