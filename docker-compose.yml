# docker compose up --build --scale worker=4
#
# The service starts open, on loopback. To close it, put GRIDTOLL_REQUIRE_KEYS=true into a file .env beside this one,
# run `docker compose up -d`, and make a key:
#   docker compose exec service gridtoll keys create --role operator --name NAME
name: gridtoll

x-settings: &settings
  GRIDTOLL_DATABASE_URL: postgresql://gridtoll_service:${SERVICE_PASSWORD:-${POSTGRES_PASSWORD:-gridtoll}}@database/gridtoll
  GRIDTOLL_BROKER_URL: amqp://gridtoll:${RABBITMQ_PASSWORD:-gridtoll}@broker//

x-gridtoll: &gridtoll
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 40s
  depends_on:
    database-user:
      condition: service_completed_successfully
    broker:
      condition: service_healthy

services:
  service:
    <<: *gridtoll
    environment:
      <<: *settings
      GRIDTOLL_REQUIRE_KEYS: ${GRIDTOLL_REQUIRE_KEYS:-false}
      GRIDTOLL_REQUIRE_APPROVAL: ${GRIDTOLL_REQUIRE_APPROVAL:-false}
      GRIDTOLL_ROOT_PATH: ${GRIDTOLL_ROOT_PATH:-}
      GRIDTOLL_TRUSTED_PROXIES: ${GRIDTOLL_TRUSTED_PROXIES:-}
      # These two count only while it is open. Close it before a proxy, or a wider port, lets others reach it.
      GRIDTOLL_ALLOW_OPEN_ACCESS: "true"
      GRIDTOLL_ALLOWED_HOSTS: service
    ports:
      - "127.0.0.1:${PORT:-8000}:8000"

  worker:
    <<: *gridtoll
    command: ["worker"]
    environment:
      <<: *settings
      GRIDTOLL_WORKERS: "1"
    healthcheck:
      disable: true

  database:
    image: postgres:17
    restart: unless-stopped
    environment:
      # The superuser. The service and the workers never log in as it.
      POSTGRES_USER: gridtoll
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-gridtoll}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "gridtoll"]
      interval: 5s
      retries: 20

  # It runs at every start, and not only on an empty volume, so it also hands over tables that the superuser made.
  database-user:
    image: postgres:17
    command: ["psql", "--set", "user=gridtoll_service", "--file", "/database-user.sql"]
    environment:
      PGHOST: database
      PGUSER: gridtoll
      PGDATABASE: gridtoll
      PGPASSWORD: ${POSTGRES_PASSWORD:-gridtoll}
      SERVICE_PASSWORD: ${SERVICE_PASSWORD:-${POSTGRES_PASSWORD:-gridtoll}}
    volumes:
      - ./deploy/database-user.sql:/database-user.sql:ro
    depends_on:
      database:
        condition: service_healthy

  # It needs no volume: the database is the record of every job.
  broker:
    image: rabbitmq:4
    restart: unless-stopped
    environment:
      RABBITMQ_DEFAULT_USER: gridtoll
      RABBITMQ_DEFAULT_PASS: ${RABBITMQ_PASSWORD:-gridtoll}
    healthcheck:
      test: ["CMD", "bash", "-c", "exec 3<>/dev/tcp/127.0.0.1/5672"]
      interval: 5s
      retries: 20

volumes:
  database:
