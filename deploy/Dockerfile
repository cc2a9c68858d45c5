FROM python:3.12.12-slim-bookworm

ENV CELLGAUGE_CACHE_DIR=/opt/cellgauge/kernels OPENBLAS_NUM_THREADS=1
WORKDIR /opt/cellgauge

COPY pyproject.toml README.md LICENSE source/
COPY dbc source/dbc
COPY service source/service
RUN pip install --no-cache-dir ./source \
    && mv source/dbc simulated && rm -r source \
    && printf '\n[mqtt]\n' >>simulated/pack.toml \
    && useradd --system --uid 9586 --user-group cellgauge \
    && install -d -o cellgauge -g cellgauge /var/lib/cellgauge

# Compile the daemon's kernels, and then the simulator's and the trace reader's.
RUN cellgauge compile \
    && cellgauge simulate --duration 5 --out /tmp/warm.log \
    && cellgauge replay /tmp/warm.log --config simulated/pack.toml --out /tmp/warm \
    && rm -r /tmp/warm*

USER cellgauge
HEALTHCHECK --start-period=2m CMD ["python", "-c", \
    "import urllib.request as r; r.urlopen('http://127.0.0.1:9586/healthz', timeout=5)"]
CMD ["cellgauge", "run", "--config", "/etc/cellgauge/pack.toml"]
