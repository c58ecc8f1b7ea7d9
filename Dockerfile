FROM python:3.13-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY clients/python/src clients/python/src
COPY migrations migrations
COPY service service
# The drivers of warehouses, as in --build-arg EXTRAS=clickhouse,postgres.
ARG EXTRAS=
RUN python -m venv /opt/waitstream \
    && /opt/waitstream/bin/python -m pip install --no-cache-dir -c constraints.txt ".${EXTRAS:+[$EXTRAS]}"

FROM python:3.13-slim
RUN useradd --uid 10001 --create-home waitstream && install -d -o waitstream /data
COPY --from=build /opt/waitstream /opt/waitstream
ENV PATH=/opt/waitstream/bin:$PATH WAITSTREAM_HOST=0.0.0.0 WAITSTREAM_PORT=8000 \
    WAITSTREAM_FIRST_KEY_FILE=admin-key
USER 10001
# Without WAITSTREAM_DATABASE, the SQLite file goes here, beside the first admin key.
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=40s CMD ["python", "-c", \
    "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['WAITSTREAM_PORT'])); c.request('GET', '/health'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["waitstream"]
CMD ["serve"]
