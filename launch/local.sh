#!/usr/bin/env bash
# Run mpizo on this machine, in an environment of its own with the MPICH wheel.
#
#   launch/local.sh [JOB.toml] [FLAGS]    the arguments of `mpizo run`
#   RANKS=4 launch/local.sh               4 ranks in place of 16
set -euo pipefail
# shellcheck source=launch/environment.sh
source "$(dirname -- "$(readlink -f -- "$0")")/environment.sh"

ranks=${RANKS:-16}
if [[ ! $ranks =~ ^[1-9][0-9]*$ ]]; then
    echo "RANKS must be a whole number of at least 1; got '$ranks'." >&2
    exit 2
fi
use_environment run mpich,plot

for argument; do
    case $argument in
    --simulate | --simulate=* | --help | -h | --version)
        exec "$venv/bin/python" -m mpizo.run "$@"
        ;;
    esac
done
exec "$venv/bin/mpiexec" -n "$ranks" "$venv/bin/python" -m mpizo.run "$@"
