FROM python:3.11-slim AS build
WORKDIR /source
RUN python -m venv /opt/gridtoll
COPY requirements.lock ./
RUN /opt/gridtoll/bin/pip install --no-cache-dir -r requirements.lock
COPY pyproject.toml README.md ./
COPY alembic alembic
COPY cases cases
COPY app app
RUN /opt/gridtoll/bin/pip install --no-cache-dir --no-deps .

FROM python:3.11-slim
RUN useradd --system --uid 10001 --home-dir /data --create-home gridtoll
COPY --from=build /opt/gridtoll /opt/gridtoll
ENV PATH=/opt/gridtoll/bin:$PATH PYTHONUNBUFFERED=1
USER 10001
# The default SQLite file is written here.
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000, timeout=4); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["gridtoll"]
CMD ["serve", "--host", "0.0.0.0", "--port", "8000"]
