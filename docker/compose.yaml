name: theatreplan

x-theatreplan: &theatreplan
  image: theatreplan:local
  pull_policy: never
  init: true
  restart: unless-stopped
  environment:
    THEATREPLAN_CONFIG: /etc/theatreplan/hospital.toml
    THEATREPLAN_DATABASE_URL: postgresql://theatreplan:${POSTGRES_PASSWORD:?set it in .env}@postgres/theatreplan
    THEATREPLAN_SOURCE_URL: ${THEATREPLAN_SOURCE_URL:-}
    THEATREPLAN_SMTP_URL: ${THEATREPLAN_SMTP_URL:-smtp://mail:1025}
    THEATREPLAN_REPORT_TO: ${THEATREPLAN_REPORT_TO:?set it in .env}
    THEATREPLAN_OFFICE_TO: ${THEATREPLAN_OFFICE_TO:-}
    THEATREPLAN_ALERT_TO: ${THEATREPLAN_ALERT_TO:-}
    THEATREPLAN_MAIL_FROM: ${THEATREPLAN_MAIL_FROM:-}
    THEATREPLAN_AIRFLOW_URL: ${THEATREPLAN_AIRFLOW_URL:-http://127.0.0.1:8080}
    AIRFLOW_PASSWORD: ${AIRFLOW_PASSWORD:?set it in .env}
    AIRFLOW__CORE__EXECUTOR: ${EXECUTOR:-LocalExecutor}
    AIRFLOW__CORE__PARALLELISM: "4"
    AIRFLOW__CORE__LOAD_EXAMPLES: "false"
    AIRFLOW__CORE__FERNET_KEY: ${AIRFLOW_FERNET_KEY:?set it in .env}
    AIRFLOW__CORE__EXECUTION_API_SERVER_URL: http://api-server:8080/execution/
    AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_USERS: admin:admin
    AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE: /var/lib/airflow/passwords.json
    AIRFLOW__DATABASE__SQL_ALCHEMY_CONN: postgresql+psycopg2://theatreplan:${POSTGRES_PASSWORD}@postgres/airflow
    AIRFLOW__API__SECRET_KEY: ${AIRFLOW_SECRET:?set it in .env}
    AIRFLOW__API_AUTH__JWT_SECRET: ${AIRFLOW_SECRET}
    AIRFLOW__CELERY__BROKER_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379/0
  volumes:
    - ./hospital.toml:/etc/theatreplan/hospital.toml:ro
    - ./queries:/etc/theatreplan/queries:ro
    - ./snapshot:/srv/snapshot:ro
    - reports:/var/lib/theatreplan
    - airflow:/var/lib/airflow
  depends_on:
    init: { condition: service_completed_successfully }

services:
  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: theatreplan
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD}
    # Do not log failed statements. Their text, their details and even the error message can quote patient data.
    command: [postgres, -c, log_min_messages=log, -c, log_min_error_statement=panic, -c, log_error_verbosity=terse]
    volumes:
      - ./databases.sql:/docker-entrypoint-initdb.d/databases.sql:ro
      - postgres:/var/lib/postgresql/data
    ports: ["127.0.0.1:5432:5432"]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=theatreplan]
      interval: 5s
      retries: 20

  mail:
    image: axllent/mailpit:v1.21
    restart: unless-stopped
    ports: ["127.0.0.1:8025:8025"]

  init:
    <<: *theatreplan
    build: { context: .., dockerfile: docker/Dockerfile }
    pull_policy: build
    restart: "no"
    command:
      - sh
      - -ec
      - |
        printf '{"admin": "%s"}' "$$AIRFLOW_PASSWORD" > /var/lib/airflow/passwords.json
        airflow db migrate
        theatreplan db init
    depends_on:
      postgres: { condition: service_healthy }

  api-server:
    <<: *theatreplan
    command: [airflow, api-server]
    ports: ["127.0.0.1:8080:8080"]

  scheduler:
    <<: *theatreplan
    command: [airflow, scheduler, --skip-serve-logs]

  dag-processor:
    <<: *theatreplan
    command: [airflow, dag-processor]

  redis:
    image: redis:7.2
    profiles: [celery]
    restart: unless-stopped
    command: [redis-server, --requirepass, "${REDIS_PASSWORD}"]

  worker:
    <<: *theatreplan
    profiles: [celery]
    command: [airflow, celery, worker, --skip-serve-logs, --concurrency, "1", --pid, /tmp/worker.pid]
    tmpfs: [/tmp]
    deploy: { replicas: 2 }

volumes:
  postgres:
  airflow:
  reports:
