# Needs .env and sondecast.toml beside it: see docs/deployment.md.
services:
  db:
    image: postgres:15-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: sondecast
      POSTGRES_DB: sondecast
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?put POSTGRES_PASSWORD in deploy/.env}
    ports:
      - "127.0.0.1:${POSTGRES_PORT:-5432}:5432"
    volumes:
      - database:/var/lib/postgresql/data
    shm_size: 256mb
    stop_grace_period: 60s
    healthcheck:
      # Over TCP, because the server that first sets up the database listens on its socket alone.
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "sondecast"]
      interval: 5s
      timeout: 5s
      retries: 12
    logging: &bounded
      driver: local

  sondecast:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    restart: unless-stopped
    depends_on:
      db:
        condition: service_healthy
    # Compose itself reads .env only to fill in this file. This line passes on a webhook, a proxy or any other setting.
    env_file: .env
    environment:
      SONDECAST_CONFIG: /etc/sondecast/sondecast.toml
      SONDECAST_DB: postgresql://sondecast@db/sondecast
      # The password is kept out of the URL, where some characters would need escaping.
      PGPASSWORD: ${POSTGRES_PASSWORD:?put POSTGRES_PASSWORD in deploy/.env}
    ports:
      - "127.0.0.1:${HTTP_PORT:-8000}:8000"
    volumes:
      # Products, the spool, and the forecast fields that the database indexes.
      - state:/var/lib/sondecast
      - type: bind
        source: ./sondecast.toml
        target: /etc/sondecast/sondecast.toml
        read_only: true
    # The health check is the image's.
    init: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 20s
    logging: *bounded

volumes:
  database:
  state:
