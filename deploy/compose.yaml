# A scheduler, workers and a job on one machine. DATA is the folder with job.toml and its input:
#     DATA=/path/to/folder OWNER=$(id -u):$(id -g) docker compose -f deploy/compose.yaml run --rm job
# No port is published, and the network is internal, so nothing outside these containers reaches the scheduler.
name: slepdask

x-common: &common
  image: slepdask:0.3.0
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  user: ${OWNER:-1000:1000}
  init: true
  networks: [cluster]
  volumes:
    - ${DATA:?set DATA to the folder with job.toml}:/data

services:
  scheduler:
    <<: *common
    command: [dask, scheduler, --host, scheduler, --port, "8786", --dashboard-address, "127.0.0.1:8787"]

  worker:
    <<: *common
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, 2GB, --dashboard-address, "127.0.0.1:0"]
    depends_on: [scheduler]
    restart: on-failure
    deploy:
      replicas: 4

  job:
    <<: *common
    command: [slepdask, run, /data/job.toml, --scheduler, "tcp://scheduler:8786"]
    depends_on: [scheduler, worker]

networks:
  cluster:
    internal: true
