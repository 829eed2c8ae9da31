#!/bin/bash
# Runs a job file's client and scheduler as a batch job, so that nothing stays on the login node:
#     sbatch deploy/slurm.sbatch JOB.toml
# If the file's [cluster] has kind = "slurm", the workers are further batch jobs. Otherwise they are this job's cores.
#SBATCH --job-name=slepdask-client
#SBATCH --cpus-per-task=2
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
set -u

slepdask run "${1:?give a job file}" "${@:2}" &
client=$!

# Near the time limit, stop cleanly and queue again: the same command resumes.
trap 'kill -TERM "$client"; wait "$client"; scontrol requeue "$SLURM_JOB_ID"' USR1
trap 'kill -TERM "$client"; wait "$client"; exit 1' TERM
wait "$client"
