# `docker compose up`, then open http://localhost:8000. The first start prints the admin key.
services:
  waitstream:
    build: .
    init: true
    restart: unless-stopped
    # Longer than the 60 seconds for which it finishes requests after SIGTERM.
    stop_grace_period: 70s
    ports:
      - 127.0.0.1:${WAITSTREAM_PORT:-8000}:8000
    environment:
      WAITSTREAM_DATABASE: postgresql://waitstream@postgres/waitstream
      PGPASSWORD: ${POSTGRES_PASSWORD:-waitstream}
    depends_on:
      postgres:
        condition: service_healthy

  # It has no published port, so only the service above can reach it.
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: waitstream
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-waitstream}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the image's first, temporary server answers on its socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=waitstream]
      interval: 2s
      retries: 60

volumes:
  database:
