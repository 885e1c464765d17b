# Build from the repository's root: docker build -f deploy/Dockerfile -t aftershock .

FROM python:3.11-bookworm AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/aftershock \
    && /opt/aftershock/bin/pip install --no-cache-dir --no-compile -c requirements.lock '.[avro]'
# Numba's cache is valid for a source file's exact time, and an image keeps whole seconds only.
RUN find /opt/aftershock -name '*.py' -exec touch -d 2020-01-01 {} + \
    && /opt/aftershock/bin/python -m compileall -q /opt/aftershock/lib

FROM python:3.11-slim-bookworm
COPY --from=build /opt/aftershock /opt/aftershock
RUN useradd --uid 10001 --create-home --home-dir /var/lib/aftershock aftershock \
    && install -d -o aftershock /var/cache/aftershock
ENV PATH=/opt/aftershock/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/aftershock \
    OPENBLAS_NUM_THREADS=1 \
    AFTERSHOCK_LISTEN=0.0.0.0:8750
USER 10001
WORKDIR /var/lib/aftershock
# Compiles the kernels now. On another kind of processor, they are compiled again at the first start.
RUN aftershock demo --seconds 0 --exit --listen 127.0.0.1:0
EXPOSE 8750
HEALTHCHECK --interval=15s --timeout=5s --start-period=120s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8750/healthz')"]
ENTRYPOINT ["aftershock"]
CMD ["--help"]
