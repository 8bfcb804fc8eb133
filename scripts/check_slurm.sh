#!/usr/bin/env bash
# Run a sweep on a real one-node Slurm on loopback, requeue a job in mid-training, and compare with a serial run.
# Then run the turbine's campaign there.
# Needs root and Slurm (Debian: apt-get install slurm-wlm). It starts and stops daemons of its own.
set -euo pipefail
command -v slurmctld >/dev/null || { echo "Slurm is not installed: apt-get install slurm-wlm" >&2; exit 1; }
[ "$(id -u)" = 0 ] || { echo "Slurm's daemons need root." >&2; exit 1; }

python="$PWD/.venv/bin/python"
examples="$PWD/examples"
work=$(mktemp -d)
host=$(hostname -s)
export SLURM_CONF="$work/slurm.conf"
stop() {
  scancel --user root 2>/dev/null || true
  kill $(jobs -p) 2>/dev/null || true
  wait
  rm -rf "$work"
}
trap stop EXIT
wait_for() {
  for _ in $(seq 1500); do eval "$1" && return; sleep 0.2; done
  tail -n 20 "$work"/*.log >&2
  echo "Timed out waiting for: $1" >&2
  exit 1
}

cd "$work"
mkdir state spool
cat >"$SLURM_CONF" <<CONF
ClusterName=piggo
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
KillWait=2
NodeName=$host NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES State=UP
CONF
slurmctld -D >slurmctld.log 2>&1 &
slurmd -D >slurmd.log 2>&1 &
wait_for '[ "$(sinfo -h -o %t 2>/dev/null)" = idle ]'

sweep=(-m piggo.run -m model=gekf,nominal size=small logger=none save.figures=false)
# A run that compiles the kernels rounds differently, so neither of those that are compared may be the first.
"$python" "${sweep[@]}" train.epochs=2 output_root=warm >warm.log 2>&1
"$python" "${sweep[@]}" launcher=slurm output_root=slurm >sweep.log 2>&1 &
launcher=$!
wait_for 'compgen -G "slurm/models/*/resume.ckpt" >/dev/null'
job=$(squeue -h -r -o %i | grep '_0$')
scontrol requeue "$job"
echo "Requeued $job in mid-training."
# Slurm holds a requeued job back for two minutes; let it start at once.
wait_for '[ "$(squeue -h -j "$job" -o %T)" = PENDING ]'
scontrol update JobId="$job" StartTime=now || true
wait "$launcher" || { cat sweep.log; exit 1; }
grep -h "Resuming training" slurm/runs/*/job.log

"$python" "${sweep[@]}" output_root=serial >serial.log 2>&1
cmp slurm/runs/report/comparison.csv serial/runs/report/comparison.csv
echo "The requeued Slurm sweep gave the same numbers as a serial run."

"$python" "$examples/make_turbine.py" records >/dev/null
for launcher in slurm serial; do
  "$python" -m piggo campaign "$examples/turbine.yaml" records -o "campaign_$launcher" --launcher "$launcher" >/dev/null
done
cmp campaign_slurm/campaign.csv campaign_serial/campaign.csv
echo "The campaign on Slurm gave the same table as a serial one."
