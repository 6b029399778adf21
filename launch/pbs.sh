#!/bin/bash
# Run mpizo under PBS, one agent an MPI process, for as many wall times as it takes:
#
#     qsub -v MPIZO_JOB=job.toml,MPIZO_OUT=runs/a launch/pbs.sh
#
# PBS gives no warning, so the run stops itself before the wall time and the script submits itself
# again. Set the resources below, since options given to qsub last for one job only.
# See docs/clusters.md for the MPIZO_* settings.
#
#PBS -N mpizo
#PBS -l select=1:ncpus=16:mpiprocs=16
#PBS -l walltime=04:00:00
#PBS -j oe
#PBS -S /bin/bash

PATH=${PBS_O_PATH:+$PBS_O_PATH:}$PATH
# Load modules here. A Python environment that was active for qsub is on the PATH already.

set -u
cancelled=''
trap 'cancelled=yes' TERM INT

quit() {
    echo "pbs.sh: $2" >&2
    exit "$1"
}

[[ -n ${PBS_JOBID-} && -n ${MPIZO_JOB-} && -n ${MPIZO_OUT-} ]] ||
    quit 2 "Submit this script: qsub -v MPIZO_JOB=job.toml,MPIZO_OUT=DIR launch/pbs.sh"
script=$(realpath -- "$0") # PBS's own copy, so later edits do not reach this chain of jobs.
cd -- "$PBS_O_WORKDIR" || exit 2
python=${MPIZO_PYTHON:-python3}
most=${MPIZO_MAX_REQUEUES:-20}
margin=${MPIZO_MARGIN:-300}
requeues=${MPIZO_REQUEUES:-0}
[[ $most,$margin,$requeues, =~ ^((0|[1-9][0-9]*),){3}$ ]] ||
    quit 2 "MPIZO_MAX_REQUEUES and MPIZO_MARGIN must be whole numbers, not $most and $margin."
python=$(command -v "$python") || quit 2 "Cannot find Python. Set MPIZO_PYTHON to its path."

[[ $(qstat -f "$PBS_JOBID") =~ Resource_List.walltime\ =\ ([0-9]+):([0-9]+):([0-9]+) ]] ||
    quit 2 "qstat does not show this job's wall time. Request one, and put qstat on the PATH."
limit=$((10#${BASH_REMATCH[1]} * 3600 + 10#${BASH_REMATCH[2]} * 60 + 10#${BASH_REMATCH[3]}))
seconds=$((limit - margin - SECONDS))
((seconds > 0)) || quit 2 "The wall time must be longer than MPIZO_MARGIN, which is $margin s."

if [[ -n ${MPIZO_LAUNCHER-} ]]; then
    read -ra launcher <<<"$MPIZO_LAUNCHER"
else
    mpiexec=$(PATH=${python%/*}:$PATH command -v mpiexec) ||
        quit 2 "Cannot find mpiexec. Load an MPI module in this script, or set MPIZO_LAUNCHER."
    launcher=("$mpiexec" -n "$(grep -c . "$PBS_NODEFILE")")
fi

stamp() { stat -c '%i %y' -- "$MPIZO_OUT/result.json" 2>/dev/null; }
before=$(stamp)

"${launcher[@]}" "$python" -m mpizo.run "$MPIZO_JOB" \
    --out "$MPIZO_OUT" --resume --max-time "$seconds" </dev/null
status=$?

# Launchers can lose or change the ranks' exit status, so only a new result file is believed.
# Listing the folder makes NFS drop what it has cached about it.
ls -- "$MPIZO_OUT" >/dev/null 2>&1
[[ $(stamp) != "$before" ]] ||
    quit $((status == 2 ? 2 : 1)) "The run wrote no result (launcher status $status)."
read_status='import json, sys; print(json.load(open(sys.argv[1], "rb"))["status"])'
status=$("$python" -c "$read_status" "$MPIZO_OUT/result.json") || status=1
((status != 0)) || exit 0
((status == 75)) || quit "$status" "The run failed, so no further job is submitted."

again="Submit the same command to continue."
[[ -z $cancelled && $SECONDS -ge $seconds ]] || quit 75 "Stopped on request. $again"
((requeues < most)) || quit 75 "Unfinished after $requeues requeues (MPIZO_MAX_REQUEUES). $again"
export MPIZO_REQUEUES=$((requeues + 1))
echo "pbs.sh: Requeue $MPIZO_REQUEUES of at most $most." >&2
# A name without a value takes the one in the environment.
settings=$(IFS=, && echo "${!MPIZO_*}")
qsub -v "$settings" "$script" || quit 75 "qsub refused the next job. $again"
exit 75
