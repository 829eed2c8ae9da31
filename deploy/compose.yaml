# A scheduler, workers and a job on one machine. DATA is the folder with job.toml and its input. From the clone:
#     docker build -f deploy/Dockerfile -t slepdask:0.4.0 .
#     export DATA=path/to/folder OWNER=$(id -u):$(id -g)
#     docker compose -f deploy/compose.yaml --project-directory . run --rm job
#     docker compose -f deploy/compose.yaml --project-directory . down
# Without --project-directory, a relative DATA would start from the folder of this file.
# No port is published, and the network is internal, so nothing outside these containers reaches the scheduler.
name: slepdask

x-common: &common
  image: slepdask:0.4.0
  pull_policy: never  # the image is your own, and a registry may hold another of that name
  user: ${OWNER:-1000:1000}
  init: true
  environment:
    DASK_DISTRIBUTED__ADMIN__LOW_LEVEL_LOG_LENGTH: "0"  # or Dask keeps its last messages, with their data
  networks: [cluster]
  volumes:
    - type: bind
      source: ${DATA:?set DATA to the folder with job.toml}
      target: /data
      bind:
        create_host_path: false  # a folder that does not exist is an error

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
