# docker compose up --build --scale worker=4
name: gridtoll

x-settings: &settings
  GRIDTOLL_DATABASE_URL: postgresql://gridtoll:${POSTGRES_PASSWORD:-gridtoll}@database/gridtoll
  GRIDTOLL_BROKER_URL: amqp://gridtoll:${RABBITMQ_PASSWORD:-gridtoll}@broker//

x-gridtoll: &gridtoll
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 40s
  depends_on:
    database:
      condition: service_healthy
    broker:
      condition: service_healthy

services:
  service:
    <<: *gridtoll
    environment:
      <<: *settings
      # The port is published on loopback only. Create an API key before publishing it any wider.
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
      POSTGRES_USER: gridtoll
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-gridtoll}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "gridtoll"]
      interval: 5s
      retries: 20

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
