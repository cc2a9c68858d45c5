# Laid over docker-compose.yml, this replaces the simulated pack with /etc/cellgauge/pack.toml's.
services:
  cellgauge:
    command: [cellgauge, run, --config, /etc/cellgauge/pack.toml]
    volumes:
      - /etc/cellgauge:/etc/cellgauge:ro
      - state:/var/lib/cellgauge

volumes:
  state:
