# `docker compose up`, then open http://localhost:8000.
# `docker compose exec waitstream cat admin-key` shows the admin key.
services:
  waitstream:
    build: .
    init: true
    restart: unless-stopped
    # Longer than the 60 seconds for which it finishes requests after SIGTERM.
    stop_grace_period: 70s
    # What one worker needs for the largest upload: see docs/production.md#scaling.
    mem_reservation: 2g
    ports:
      - 127.0.0.1:${WAITSTREAM_PORT:-8000}:8000
    environment:
      WAITSTREAM_DATABASE: postgresql://waitstream@postgres/waitstream
      PGPASSFILE: /secrets/pgpass
    volumes:
      - data:/data
      - secrets:/secrets:ro
    depends_on:
      postgres:
        condition: service_healthy

  # It has no published port, so only the service above can reach it.
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: waitstream
      POSTGRES_PASSWORD_FILE: /secrets/password
    # The first start makes a password, which only root and the service's user can read.
    entrypoint:
      - sh
      - -ec
      - |
        if [ ! -s /secrets/pgpass ]; then (
          umask 077
          od -An -N24 -tx1 /dev/urandom | tr -d ' \n' > /secrets/password
          echo "*:*:*:waitstream:$$(cat /secrets/password)" > /secrets/pgpass
        ) fi
        chown 10001 /secrets/pgpass
        exec docker-entrypoint.sh postgres
    volumes:
      - secrets:/secrets
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the image's first, temporary server answers on its socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=waitstream]
      interval: 2s
      retries: 60

  # `docker compose --profile clickhouse up` adds a demo on generated tables, at port 8001.
  clickhouse:
    profiles: [clickhouse]
    image: clickhouse/clickhouse-server:25.8
    # It has no published port and no real data, so its user has no password.
    environment:
      CLICKHOUSE_SKIP_USER_SETUP: 1
    volumes:
      - ./scripts/clickhouse-demo/tables.sql:/docker-entrypoint-initdb.d/tables.sql:ro
    healthcheck:
      # By name, since the image's first, temporary server listens only on loopback.
      test: [CMD, clickhouse-client, --host=clickhouse, --query=SELECT count() FROM orders]
      interval: 2s
      retries: 60

  warehouse:
    profiles: [clickhouse]
    build: &with-clickhouse
      context: .
      args:
        EXTRAS: clickhouse
    init: true
    ports:
      - 127.0.0.1:8001:8000
    environment:
      WAITSTREAM_SOURCES: shop=clickhouse://default@clickhouse/default
    volumes:
      - warehouse:/data
    depends_on:
      clickhouse:
        condition: service_healthy

  warehouse-demo:
    profiles: [clickhouse]
    build: *with-clickhouse
    entrypoint: [python, /demo/create.py, "http://warehouse:8000", /data/admin-key]
    healthcheck:
      disable: true
    volumes:
      - ./scripts/clickhouse-demo:/demo:ro
      - warehouse:/data:ro
    depends_on:
      warehouse:
        condition: service_healthy

volumes:
  warehouse:
  data:
  database:
  secrets:
