# From the project's root: docker build -f deploy/Dockerfile -t sondecast .
FROM python:3.11-slim-bookworm AS build
ARG EXTRAS=all
WORKDIR /src
COPY . .
RUN python -m venv /opt/sondecast \
    && /opt/sondecast/bin/pip install --no-cache-dir -c constraints.txt ".[${EXTRAS}]"

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --home-dir /var/lib/sondecast --shell /usr/sbin/nologin sondecast \
    && install -d -o sondecast -g sondecast /var/lib/sondecast
COPY --from=build /opt/sondecast /opt/sondecast
# Nothing outside a container can reach its loopback address. Limit who may connect where you publish the port.
ENV PATH=/opt/sondecast/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    SONDECAST_HOST=0.0.0.0 \
    SONDECAST_PORT=8000
USER 10001:10001
WORKDIR /var/lib/sondecast
VOLUME /var/lib/sondecast
EXPOSE 8000
# http.client, since urllib would go through a proxy that is set for the providers.
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['SONDECAST_PORT']), timeout=8); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["sondecast"]
CMD ["serve"]
